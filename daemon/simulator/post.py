"""A whole post with endless traffic: the readings of a site's channels over any span of time."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from trackwatch.daemon.simulator.faults import Cause, Fault
from trackwatch.daemon.simulator.layout import OPPOSITE
from trackwatch.daemon.simulator.pulses import Code
from trackwatch.daemon.simulator.random_lines import ALL_EFFECTS, with_effects
from trackwatch.daemon.simulator.scene import LineScene, Section
from trackwatch.daemon.simulator.simulation import CircuitSimulation, LineSimulation
from trackwatch.daemon.simulator.timetable import Route, Timetable, routes
from trackwatch.daemon.site.model import Site
from trackwatch.models.arrays import Floats
from trackwatch.models.circuit import Direction
from trackwatch.models.setup import CODE_SIGNALS, SENT_SIGNALS, CircuitSetup, Signal

# So that nobody waits for it, the first train is already near when the clock starts.
FIRST_ARRIVAL_S = 5.0
# Each further line gets its first train this much later.
STAGGER_S = 3.0
# A scene starts this much before its first reading, so that its relays have settled.
_RUN_IN_S = 10.0


@dataclass(frozen=True)
class Scenario:
    """What is to happen. A fault goes with its circuit's name, a dead device with its own.

    `real_line` gives every line all the effects of real track, or none. If it is None, a line
    has them if its sending end is wired. Without `code`, the seed chooses each circuit's.
    """

    seed: int = 0
    train_interval_s: float = 150.0
    faults: Sequence[tuple[str, Fault]] = ()
    first_arrival_s: float = FIRST_ARRIVAL_S
    real_line: bool | None = None
    code: Code | None = None


@dataclass(frozen=True)
class PostLine:
    """One of the post's lines: its equipment and faults, and its trains."""

    empty: LineScene
    timetable: Timetable

    def scene(self, start_s: float, end_s: float) -> LineScene:
        """What happens between two times. Scenes that overlap agree."""
        start_s -= _RUN_IN_S
        trains = self.timetable.trains(start_s, end_s)
        return replace(self.empty, start_s=start_s, end_s=end_s, trains=trains)


class SimulatedPost:
    def __init__(self, site: Site, scenario: Scenario) -> None:
        self.site = site
        self._scenario = scenario
        self._wired = {channel.name for device in site.devices for channel in device.channels}
        self.lines = [self._line(*each) for each in enumerate(routes(site.circuits))]

    def solved(self, start_s: float, end_s: float) -> dict[str, CircuitSimulation]:
        """Every circuit by its name, ready to be read between the two times."""
        lines = (LineSimulation(line.scene(start_s, end_s)) for line in self.lines)
        return {name: circuit for line in lines for name, circuit in line.circuits.items()}

    def readings(self, time_s: Floats) -> Iterator[tuple[str, Floats]]:
        """Each wired channel's name, and its values at the rising `time_s`."""
        for circuit in self.solved(time_s[0], time_s[-1]).values():
            values = circuit.sample(time_s, self.wired(circuit.setup))
            yield from ((circuit.setup.channel(signal), each) for signal, each in values.items())

    def wired(
        self, setup: CircuitSetup, signals: Collection[Signal] = tuple(Signal)
    ) -> list[Signal]:
        """Those of `signals` that a device of the site reads on this circuit."""
        return [signal for signal in signals if setup.channel(signal) in self._wired]

    def is_dead(self, device: str, time_s: float) -> bool:
        return any(
            name == device
            and fault.cause is Cause.DEVICE_OFFLINE
            and fault.start_s <= time_s < fault.end_s
            for name, fault in self._scenario.faults
        )

    def _line(self, number: int, route: Route) -> PostLine:
        scenario, is_real = self._scenario, self._scenario.real_line
        if is_real is None:
            is_real = any(self.wired(s, sent) for s, _ in route for sent in SENT_SIGNALS.values())
        effects = ALL_EFFECTS if is_real else frozenset()
        rng = np.random.default_rng([scenario.seed, number])
        sections = tuple(self._section(setup, direction, is_real) for setup, direction in route)
        sent_v = LineScene.previous_code_v * route[0][0].circuit.jointless
        scene = LineScene(sections, 0, previous_code_v=sent_v, seed=int(rng.integers(2**32)))
        timetable = Timetable(
            scene.length_m,
            self._coded_directions(route),
            scenario.first_arrival_s + STAGGER_S * number % scenario.train_interval_s,
            scenario.train_interval_s,
            effects,
            (scenario.seed, number),
        )
        return _with_stuck_readings(PostLine(with_effects(scene, effects), timetable))

    def _section(self, setup: CircuitSetup, direction: Direction, is_real: bool) -> Section:
        rng = np.random.default_rng([self._scenario.seed, *setup.name.encode()])
        faults = [
            # A bad lead is put where the line's trains get their code from.
            replace(fault, place=1)
            if fault.cause is Cause.BAD_LEAD and direction is Direction.REVERSE
            else fault
            for name, fault in self._scenario.faults
            if name == setup.name and fault.cause is not Cause.DEVICE_OFFLINE
        ]
        drawn = Code.random(rng, any_make=is_real)
        return Section(
            setup,
            setup.circuit if is_real else setup.as_built,
            direction,
            replace(self._scenario.code or drawn, phase_s=drawn.phase_s),
            als_current_a=setup.limits.als_min_a * rng.uniform(1.4, 1.9),
            faults=tuple(faults),
        )

    def _coded_directions(self, route: Route) -> tuple[Direction, ...]:
        """The ways along the line for which a code relay is wired, or else forward."""
        ways = {
            Direction.FORWARD: route,
            Direction.REVERSE: [(setup, OPPOSITE[direction]) for setup, direction in route],
        }
        coded = tuple(
            way
            for way, crossed in ways.items()
            if any(self.wired(setup, CODE_SIGNALS[each][1:]) for setup, each in crossed)
        )
        return coded or (Direction.FORWARD,)


def _with_stuck_readings(line: PostLine) -> PostLine:
    """A stuck channel holds a reading that later scenes no longer reach back to."""

    def remembered(name: str, fault: Fault) -> Fault:
        if fault.cause is not Cause.CHANNEL_STUCK:
            return fault
        at_s = max(fault.start_s, 0)
        circuit = LineSimulation(line.scene(at_s, at_s)).circuits[name]
        return replace(fault, size=float(circuit.sample(at_s, [fault.signal])[fault.signal][0]))

    sections = tuple(
        replace(each, faults=tuple(remembered(each.setup.name, fault) for fault in each.faults))
        for each in line.empty.sections
    )
    return replace(line, empty=replace(line.empty, sections=sections))
