"""Seeded lines as they are really built, for tests and benchmarks.

The sizes of the effects are assumptions. No recording of real track was there to take them from.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path
from typing import Any

import numpy as np

from trackwatch.daemon.simulator.cases import CARRIERS_HZ, with_traffic
from trackwatch.daemon.simulator.faults import Fault
from trackwatch.daemon.simulator.hum import Hum
from trackwatch.daemon.simulator.layout import lay_out
from trackwatch.daemon.simulator.network import LEAKAGE_STEP_M, TrackState, receiver_v
from trackwatch.daemon.simulator.pulses import Code
from trackwatch.daemon.simulator.scene import LineScene, Section
from trackwatch.daemon.simulator.simulation import LineSimulation
from trackwatch.daemon.simulator.site_text import circuit_table, toml_table
from trackwatch.daemon.simulator.trains import Axles
from trackwatch.daemon.simulator.weather import HOUR_S, Weather
from trackwatch.daemon.site.loader import load_site
from trackwatch.daemon.site.model import Site
from trackwatch.models.circuit import Choke, Circuit, Direction, End, Rail, TrackBranch
from trackwatch.models.setup import ALS_NORM_A, CircuitSetup, Limits

CONTACT_SPREAD = 1.8
TONE_WINDOW_S = 0.25
_CHOKE_OHM = 0.6
# A jointless circuit's entry in the site file lists the chokes that are this near it.
_CHOKE_LISTED_M = 450.0
_HIGHEST_CODE_HZ = 100.0
_QUIET_S = 20.0


class Effect(StrEnum):
    """What a real line has and plain track does not."""

    NEIGHBOURS = "neighbours"
    TRANSFORMERS = "transformers"
    CHOKES = "chokes"
    UNEVEN_BALLAST = "uneven_ballast"
    ROLLING_CONTACT = "rolling_contact"
    TONE_METER = "tone_meter"
    HUM = "hum"
    PARTS = "parts"
    SLOW_RELAYS = "slow_relays"
    LINE_SPEED = "line_speed"
    MIXED_TRAINS = "mixed_trains"


ALL_EFFECTS = frozenset(Effect)


@dataclass(frozen=True)
class RandomLine:
    """A line with no trains yet, and its site file, which has only the nominal values."""

    scene: LineScene
    site_text: str
    effects: Collection[Effect]

    @property
    def names(self) -> list[str]:
        return [section.setup.name for section in self.scene.sections]

    def site(self, folder: Path) -> Site:
        """Writes `site.toml` in `folder`, and loads it as the daemon would."""
        path = folder / "site.toml"
        path.write_text(self.site_text, encoding="utf-8")
        return load_site(path)

    def run(
        self,
        number: int,
        *,
        ballast_ohm_km: float | None = None,
        faults: Iterable[tuple[str, Fault]] = (),
        direction: Direction = Direction.FORWARD,
        kmh: float | None = None,
        axles: Axles | None = None,
    ) -> LineSimulation:
        """Train `number` over the whole line, in hour `number` of the scene's clock.

        The number chooses whatever is not given. Each fault goes with its circuit's name.
        """
        rng = np.random.default_rng([self.scene.seed, 7, number])
        drawn_ohm_km = float(np.exp(rng.uniform(np.log(1.5), np.log(40))))
        drawn_kmh = rng.uniform(*self._speeds_kmh)
        weather = Weather.steady(ballast_ohm_km or drawn_ohm_km)
        scene = replace(self.scene, start_s=number * HOUR_S, weather=weather)
        for circuit, fault in faults:
            scene = scene.with_fault(circuit, fault)
        speeds_kmh = (kmh or drawn_kmh,) * 2
        axles = axles or random_axles(rng, self.effects)
        return LineSimulation(
            with_traffic(scene, 1, speeds_kmh, axles=axles, direction=direction, pause_s=_QUIET_S)
        )

    def with_traffic(
        self, count: int, pause_s: float = _QUIET_S, direction: Direction = Direction.FORWARD
    ) -> LineScene:
        """One scene of `count` trains, with `pause_s` of quiet before, between and after them."""
        rng = np.random.default_rng([self.scene.seed, 8])
        axles = [random_axles(rng, self.effects) for _ in range(count)]
        return with_traffic(
            self.scene, count, self._speeds_kmh, axles=axles, direction=direction, pause_s=pause_s
        )

    @property
    def _speeds_kmh(self) -> tuple[float, float]:
        return (60, 120) if Effect.LINE_SPEED in self.effects else (20, 70)


def random_line(
    seed: int,
    als_hz: float = 50.0,
    *,
    jointless: bool = True,
    effects: Collection[Effect] = ALL_EFFECTS,
    circuits: int = 4,
    branches: int = 0,
    current_a: tuple[float, float] = (1.3, 4.0),
    prefix: str = "",
) -> RandomLine:
    """A line of `circuits`, named 1P, 2P and so on after `prefix`, with a code of `als_hz` Hz.

    Each pair has one carrier and meets at its feed ends, so a train crosses the circuits forward
    and in reverse by turns. Without `Effect.NEIGHBOURS` the line is a single circuit. Each
    jointed circuit has `branches` side tracks. Each code source is set, on the wettest ballast of
    the design, to a current in the range `current_a`, in amperes.
    """
    traction = "dc" if als_hz == 50 else "ac"
    count = circuits if Effect.NEIGHBOURS in effects else 1
    rng = np.random.default_rng([seed, 6])
    designs = _designs(rng, count, als_hz, jointless, 0 if jointless else branches)
    if Effect.TONE_METER in effects:
        designs = [replace(each, receiver_window_s=TONE_WINDOW_S) for each in designs]
    limits = Limits(als_min_a=ALS_NORM_A[traction])
    names = [f"{prefix}{number + 1}P" for number in range(count)]
    sections = []
    for at, design in enumerate(designs):
        before, after = ([None, *names, None][at + step] for step in (0, 2))
        feed, relay = (before, after) if at % 2 else (after, before)
        setup = CircuitSetup(names[at], design, limits, feed_neighbour=feed, relay_neighbour=relay)
        direction = Direction.REVERSE if at % 2 else Direction.FORWARD
        sections.append(
            Section(
                setup, design, direction, Code.random(rng, any_make=True), rng.uniform(*current_a)
            )
        )
    if Effect.CHOKES in effects:
        sections = _with_chokes(sections, np.random.default_rng([seed, 9]))
    scene = LineScene(
        tuple(sections),
        end_s=HOUR_S,
        regulated_ohm_km=limits.ballast_min_ohm_km,
        previous_code_v=66.0 * jointless,
        seed=seed,
    )
    scene = _regulated(with_effects(scene, effects), rng.uniform(1.2, 1.35))
    post = {
        "name": "Simulated",
        "timezone": "Europe/Kyiv",
        "traction": traction,
        "data_dir": "data",
    }
    tables = [circuit_table(section.setup) for section in scene.sections]
    return RandomLine(scene, "\n".join([toml_table("[post]", post), *tables]), effects)


def with_effects(scene: LineScene, effects: Collection[Effect]) -> LineScene:
    """The scene with its equipment and ballast off the design, by draws that its seed chooses.

    Each effect has draws of its own, so leaving one out does not change the others.
    """
    rngs = {each: np.random.default_rng([scene.seed, 10, at]) for at, each in enumerate(Effect)}
    chosen = {effect: rng for effect, rng in rngs.items() if effect in effects}
    rail_scales = rngs[Effect.PARTS].uniform([0.95, 0.93], [1.05, 1.07]).tolist()
    sections = []
    for section in scene.sections:
        circuit = _built(section.circuit, chosen)
        changes: dict[str, Any] = {}
        if Effect.PARTS in chosen:
            circuit = replace(circuit, rail=_built_rail(circuit.rail, *rail_scales))
        if rng := chosen.get(Effect.HUM):
            changes["hum"] = Hum.random(rng)
        if rng := chosen.get(Effect.SLOW_RELAYS):
            changes["relay_delay_s"] = rng.uniform(0.8, 1.4)
        sections.append(replace(section, circuit=circuit, **changes))
    if rng := chosen.get(Effect.UNEVEN_BALLAST):
        # With this spread, two neighbouring stretches differ twofold at one sigma.
        leakage = rng.lognormal(0, 0.5, 61)
        # The weather's ballast is then the mean of the wettest circuit.
        wettest = max(
            np.take(leakage, (places_m // LEAKAGE_STEP_M).astype(int), mode="wrap").mean()
            for places_m in (np.arange(each.start_m, each.stop_m) for each in lay_out(sections))
        )
        scene = replace(scene, leakage=tuple((leakage / wettest).tolist()))
    return replace(scene, sections=tuple(sections))


def random_axles(rng: np.random.Generator, effects: Collection[Effect] = ALL_EFFECTS) -> Axles:
    """A freight train, a unit train or a light engine; without `MIXED_TRAINS`, seven vehicles."""
    kinds = (Axles.freight, Axles.unit_train, Axles.light_engine)
    kind = kinds[rng.choice(len(kinds), p=[0.45, 0.4, 0.15])]
    axles = kind(rng) if Effect.MIXED_TRAINS in effects else Axles.train(rng)
    return replace(axles, contact_spread=CONTACT_SPREAD if Effect.ROLLING_CONTACT in effects else 1)


def _designs(
    rng: np.random.Generator, count: int, als_hz: float, jointless: bool, branches: int
) -> list[Circuit]:
    """The circuits' nominal values, with generators of one volt."""
    ends = [End(round(rng.uniform(1, 5), 1)) for _ in range(count + 1)]
    carriers_hz = rng.permutation(CARRIERS_HZ).tolist()
    pair_lengths_m = rng.uniform(300, 560, count)
    designs = []
    for at in range(count):
        length_m = round(float(pair_lengths_m[at // 2] * rng.uniform(0.8, 1.2)), -1)
        relay, feed = (ends[at + 1], ends[at]) if at % 2 else (ends[at], ends[at + 1])
        sides = tuple(
            TrackBranch(round(share * length_m), round(rng.uniform(60, 200)), relay)
            for share in np.sort(rng.uniform(0.2, 0.8, branches)).tolist()
        )
        carrier_hz = carriers_hz[at // 2 % len(carriers_hz)]
        keying_hz = (8.0, 12.0)[at // 2 % 2]
        designs.append(
            Circuit(
                carrier_hz,
                length_m,
                1.0,
                feed,
                relay,
                jointless,
                als_hz,
                keying_hz=keying_hz,
                branches=sides,
            )
        )
    if not jointless:
        return designs
    twins = [designs[at ^ 1] if at ^ 1 < count else None for at in range(count)]
    return [
        replace(own, twin_length_m=twin.length_m, twin_cable_km=twin.relay.cable_km)
        if twin
        else own
        for own, twin in zip(designs, twins, strict=True)
    ]


def _with_chokes(sections: list[Section], rng: np.random.Generator) -> list[Section]:
    """One choke somewhere on a jointless line, or one at each end of a jointed circuit."""
    line = lay_out(sections)
    choke_m, changed = round(rng.uniform(0, line[-1].stop_m)), []
    for placed in line:
        section, length_m = placed.section, placed.section.circuit.length_m
        feeds_last = section.direction is Direction.FORWARD
        at_m = placed.stop_m - choke_m if feeds_last else choke_m - placed.start_m
        is_near = -_CHOKE_LISTED_M <= at_m <= length_m + _CHOKE_LISTED_M
        places_m = [at_m] * is_near if section.circuit.jointless else [0.0, length_m]
        design = replace(section.circuit, chokes=tuple(Choke(at, _CHOKE_OHM) for at in places_m))
        changed.append(
            replace(section, setup=replace(section.setup, circuit=design), circuit=design)
        )
    return changed


def _built(circuit: Circuit, rngs: Mapping[Effect, np.random.Generator]) -> Circuit:
    def off(value: float, effect: Effect = Effect.PARTS, share: float = 0.07) -> float:
        return value * (1 + rngs[effect].uniform(-share, share)) if effect in rngs else value

    def built(end: End) -> End:
        names = ("cable_ohm_km", "cable_nf_km", "cable_total_ohm", "protective_ohm", "capacitor_uf")
        values: dict[str, Any] = {name: off(getattr(end, name)) for name in names}
        if rng := rngs.get(Effect.TRANSFORMERS):
            drawn = {
                "magnetising_h": rng.uniform(2.5, 6),
                "core_loss_ohm": 8000.0,
                "winding_ohm": rng.uniform(12, 25),
                "leakage_mh": rng.uniform(5, 15),
            }
            values |= {name: value for name, value in drawn.items() if getattr(end, name) is None}
        return replace(end, **values)

    return replace(
        circuit,
        feed=built(circuit.feed),
        relay=built(circuit.relay),
        receiver=replace(circuit.receiver, ohm=off(circuit.receiver.ohm)),
        chokes=tuple(
            Choke(each.at_m, off(each.ohm, Effect.CHOKES, 0.1)) for each in circuit.chokes
        ),
        branches=tuple(replace(each, relay=built(each.relay)) for each in circuit.branches),
    )


def _built_rail(rail: Rail, scale: float, code_scale: float) -> Rail:
    table = tuple(
        (hz, ohm_km * (code_scale if hz < _HIGHEST_CODE_HZ else 1), degrees)
        for hz, ohm_km, degrees in rail.table
    )
    return replace(rail, table=table, scale=rail.scale * scale)


def _regulated(scene: LineScene, margin: float) -> LineScene:
    """Sets each generator so that its weakest receiver has `margin` times pick-up when wettest."""
    line = lay_out(scene.sections)
    wettest = TrackState(np.array([scene.regulated_ohm_km]), scene.leakage)
    needed_v = {
        placed: margin
        * placed.section.circuit.receiver.pickup_v
        / min(float(receiver_v(placed, wettest, at)[0]) for at in range(len(placed.receivers)))
        for placed in line
    }
    sections = []
    for placed in line:
        volts = round(max(v for twin, v in needed_v.items() if twin.feed is placed.feed), 2)
        section, setup = placed.section, placed.section.setup
        setup = replace(setup, circuit=replace(setup.circuit, generator_v=volts))
        sections.append(
            replace(section, setup=setup, circuit=replace(section.circuit, generator_v=volts))
        )
    return replace(scene, sections=tuple(sections))
