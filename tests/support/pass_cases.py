"""Simulated passes of every kind, cut into entries as the daemon cuts them."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from trackwatch.daemon.simulator.cases import random_pass
from trackwatch.daemon.simulator.export import EPOCH_S, line_blocks
from trackwatch.daemon.simulator.meters import Meters
from trackwatch.daemon.simulator.random_lines import RandomLine
from trackwatch.daemon.simulator.scene import Scene
from trackwatch.daemon.simulator.simulation import Simulation, Truth
from trackwatch.daemon.simulator.trains import KMH_PER_M_S, Axles, Motion, Train
from trackwatch.models.circuit import Circuit, Direction, End
from trackwatch.models.passes.analysis import analyse
from trackwatch.models.passes.calibration import derive_calibration
from trackwatch.models.passes.entry import Entry
from trackwatch.models.setup import CODE_SIGNALS, SENT_SIGNALS, CircuitSetup, Signal
from trackwatch.models.watch.watch import Watch

ARRIVAL_S = 400.0


@dataclass(frozen=True)
class Case:
    """A scene whose last train is the one to measure, and how its signals are polled.

    `stamp_jitter_s` moves the polls themselves; the scene's meters may also misstate their times.
    """

    scene: Scene
    hz: float = 50.0
    own_hz: Mapping[Signal, float] | None = None
    stamp_jitter_s: float = 0.0


@dataclass(frozen=True)
class Pass:
    setup: CircuitSetup
    entry: Entry
    truth: Truth


def observe(case: Case) -> Pass | None:
    """None if the last train never released the receiver, or was not taken for a train."""
    scene, simulation = case.scene, Simulation(case.scene)
    truths = simulation.truths()
    if not truths:
        return None
    truth = truths[-1]
    rng = np.random.default_rng([scene.seed, 20])
    watch = Watch([scene.setup])
    start_s, stop_s = max(scene.start_s, truth.release_s - 200), truth.release_s + 62
    for signal in (Signal.U_GENERATOR, Signal.U_RECEIVER, *CODE_SIGNALS[truth.direction]):
        step_s = 1 / (case.own_hz or {}).get(signal, case.hz)
        time_s = np.arange(start_s + (rng.uniform(0, step_s) if case.own_hz else 0), stop_s, step_s)
        time_s += rng.uniform(-1, 1, time_s.size) * case.stamp_jitter_s
        values = simulation.sample(time_s, [signal])[signal][:, None]
        watch.history.append((scene.setup.channel(signal),), EPOCH_S + time_s, values)
    cut = [entry for step in watch.advance(EPOCH_S + stop_s) for _, entry in step.entries]
    near = [entry for entry in cut if abs(entry.release_s - EPOCH_S - truth.release_s) < 3]
    return Pass(scene.setup, near[0], truth) if near else None


def passes(kind: str, count: int, first_seed: int = 0) -> Iterator[Pass]:
    seeds = range(first_seed, first_seed + count)
    return filter(None, (observe(KINDS[kind](seed)) for seed in seeds))


def _rng(seed: int) -> np.random.Generator:
    return np.random.default_rng([seed, 21])


def _running(seed: int, motion: Motion) -> Case:
    scene = random_pass(seed)
    train = replace(scene.trains[0], motion=motion)
    return Case(replace(scene, trains=(train,), end_s=ARRIVAL_S + 200))


def _lone_shunt(seed: int) -> Case:
    return Case(random_pass(seed, axles=Axles.lone_shunt(_rng(seed).uniform(0.02, 0.06))))


def _off_nominal(seed: int) -> Case:
    """Every part, not just some, is at least 5 % off."""
    rng, scene = _rng(seed), random_pass(seed)

    def off(part: object, *names: str) -> dict[str, float]:
        shares = rng.uniform(0.05, 0.10, len(names)) * rng.choice([-1, 1], len(names))
        return {name: getattr(part, name) * (1 + s) for name, s in zip(names, shares, strict=True)}

    def end(nominal: End) -> End:
        parts = ("cable_ohm_km", "cable_nf_km", "cable_total_ohm", "protective_ohm", "capacitor_uf")
        return replace(nominal, **off(nominal, *parts))

    design: Circuit = scene.setup.circuit
    built = replace(
        design,
        feed=end(design.feed),
        relay=end(design.relay),
        rail=replace(design.rail, **off(design.rail, "scale")),
        receiver=replace(design.receiver, **off(design.receiver, "ohm")),
    )
    return Case(replace(scene, built=built))


def _capacitor_measured(seed: int) -> Case:
    scene = _off_nominal(seed).scene
    design = scene.setup.circuit
    relay = replace(design.relay, capacitor_uf=scene.circuit.relay.capacitor_uf)
    return Case(replace(scene, setup=replace(scene.setup, circuit=replace(design, relay=relay))))


def _scattered_axles(seed: int) -> Case:
    rng = _rng(seed)
    gaps_m = rng.uniform(1.8, rng.uniform(5, 14), 27)
    ohm = np.exp(rng.uniform(np.log(0.02), np.log(0.15))) * rng.uniform(0.5, 1.5, 28)
    axles = Axles(tuple(np.append(0, np.cumsum(gaps_m))), tuple(ohm))
    return Case(random_pass(seed, (20, 120), axles=axles))


def _wrong_tap(seed: int, least: float, greatest: float) -> Case:
    """It lies after the generator's meter, and so looks much like wetter or drier ballast."""
    scene = random_pass(seed)
    design = scene.setup.circuit
    tapped = replace(
        design.feed_filter, ratio=design.feed_filter.ratio * _rng(seed).uniform(least, greatest)
    )
    return Case(replace(scene, built=replace(design, feed_filter=tapped)))


def _changing(seed: int, sign: int) -> Case:
    rng = _rng(seed)
    m_s2 = sign * rng.uniform(0.1, 0.6)
    return _running(seed, Motion.changing(ARRIVAL_S, rng.uniform(20, 70), m_s2))


def _stopping(seed: int, then_kmh: float) -> Case:
    rng = _rng(seed)
    ahead_m, kmh, wait_s = rng.uniform([3, 20, 2], [30, 70, 40])
    return _running(seed, Motion.stopping(ARRIVAL_S, ahead_m, kmh, wait_s, then_kmh))


def _close_behind(seed: int) -> Case:
    """The earlier train's tail is 200 to 450 m past the far end as this one reaches the near."""
    rng, scene = _rng(seed), random_pass(seed)
    kmh, earlier = rng.uniform(20, 70), Axles.train(rng)
    lead_m = scene.circuit.length_m + earlier.length_m + rng.uniform(200, 450)
    trains = (
        Train(earlier, Motion.steady(ARRIVAL_S - lead_m * KMH_PER_M_S / kmh, kmh)),
        replace(scene.trains[0], motion=Motion.steady(ARRIVAL_S, kmh)),
    )
    return Case(replace(scene, trains=trains, end_s=ARRIVAL_S + 200))


def _just_started(seed: int) -> Case:
    scene = random_pass(seed)
    release_s = Simulation(scene).truths()[0].release_s
    return Case(replace(scene, start_s=release_s - 7))


def _jittery(seed: int) -> Case:
    return Case(replace(random_pass(seed), meters=Meters(jitter_s=0.005)), 20, stamp_jitter_s=0.01)


def _several_devices(seed: int) -> Case:
    own_hz = {Signal.U_GENERATOR: 1, Signal.U_RECEIVER: 10, Signal.CODE_RELAY: 5, Signal.U_BM: 40}
    return Case(random_pass(seed), own_hz=own_hz)


KINDS: dict[str, Callable[[int], Case]] = {
    "Whole trains, 20 to 70 km/h": lambda seed: Case(random_pass(seed)),
    "One moving shunt": _lone_shunt,
    "Parts up to 10 % off nominal": lambda seed: Case(random_pass(seed, tolerance=0.10)),
    "100 to 160 km/h": lambda seed: Case(random_pass(seed, (100, 160))),
    "Every part 5 to 10 % off": _off_nominal,
    "The same, with the entry capacitor measured": _capacitor_measured,
    "Axles at random spacings": _scattered_axles,
    "Tone 15 to 35 % below design": lambda seed: _wrong_tap(seed, 0.65, 0.85),
    "Tone 15 to 50 % above design": lambda seed: _wrong_tap(seed, 1.15, 1.5),
    "Braking": lambda seed: _changing(seed, -1),
    "Accelerating": lambda seed: _changing(seed, 1),
    "Stopping in the zone": lambda seed: _stopping(seed, 25),
    "Backing away": lambda seed: _stopping(seed, -15),
    "Light engine": lambda seed: Case(random_pass(seed, axles=Axles.light_engine(_rng(seed)))),
    "Close behind another train": _close_behind,
    "Entry at the feed end": lambda seed: Case(random_pass(seed, direction=Direction.REVERSE)),
    "Polled at 20 Hz with jitter": _jittery,
    "Signals at 1, 5, 10 and 40 Hz": _several_devices,
    "Only 7 s of approach": _just_started,
}


# The signals beside the receiver and generator that each way of wiring a circuit gives.
ARRIVING = frozenset(signal for signals in CODE_SIGNALS.values() for signal in signals)
RELAYS = frozenset(relay for _, relay in CODE_SIGNALS.values())
VOLTS = RELAYS | {volts for volts, _ in SENT_SIGNALS.values()}
AMPERES = RELAYS | {amperes for _, amperes in SENT_SIGNALS.values()}
EVERYTHING = ARRIVING | VOLTS | AMPERES


def line_passes(line: RandomLine, number: int, **how) -> list[Pass]:
    """Train `number` over a whole line with every signal wired, under the line's site file."""
    with TemporaryDirectory() as folder:
        setups = line.site(Path(folder)).circuits
    run, watch = line.run(number, **how), Watch(setups)
    for block in line_blocks(run, run.times_s()):
        watch.history.append(block.channels, block.time_s, block.values)
    cut = [each for step in watch.advance(block.time_s[-1]) for each in step.entries]
    cut += watch.finish()
    return [
        Pass(setups[circuit], entry, truth)
        for truth in run.truths()
        for circuit, entry in cut
        if setups[circuit].name == truth.circuit
        and abs(entry.release_s - EPOCH_S - truth.release_s) < 3
    ]


def wired(seen: Pass, signals: Collection[Signal]) -> Pass:
    """The pass as if only these of the code's signals were wired."""
    kept = {k: v for k, v in seen.entry.traces.items() if k in signals or k not in EVERYTHING}
    return replace(seen, entry=replace(seen.entry, traces=kept))


def calibrated_by(seen: Pass, *more: Pass) -> CircuitSetup:
    """The circuit after a true reading of the ammeter at the time of these passes."""
    entries = [each.entry for each in (seen, *more)]
    results = [analyse(seen.setup, entry).result for entry in entries]
    truth, time_s = seen.truth, seen.entry.release_s
    found = derive_calibration(
        seen.setup, truth.als_current_a, time_s, results, truth.direction, entries=entries
    )
    return replace(seen.setup, calibrations=(found,))
