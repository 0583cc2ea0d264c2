"""Random circuits and scenes, for tests and benchmarks. Vary one with `dataclasses.replace`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from trackwatch.daemon.simulator.faults import USUAL, Cause, Fault
from trackwatch.daemon.simulator.plain_circuit import regulated_for_zone
from trackwatch.daemon.simulator.pulses import Code
from trackwatch.daemon.simulator.scene import LineScene, Scene
from trackwatch.daemon.simulator.trains import KMH_PER_M_S, REACH_M, Axles, Motion, Train
from trackwatch.daemon.simulator.weather import Weather
from trackwatch.models.circuit import Circuit, Direction, End, Track, receiver_v
from trackwatch.models.setup import CircuitSetup, Limits

AnyScene = TypeVar("AnyScene", Scene, LineScene)

CARRIERS_HZ = (420.0, 480.0, 580.0, 720.0, 780.0)
QUIET_S = 10.0
_SEEN_WITH_TRAINS = (
    Cause.ALS_LOW,
    Cause.ALS_HIGH,
    Cause.CODE_ABSENT,
    Cause.CODE_TIMING,
    Cause.ZONE_LONG,
    Cause.ZONE_SHORT,
    Cause.POOR_SHUNT,
    Cause.SHUNT_LOST,
)


def random_setup(
    rng: np.random.Generator, name: str = "7P", *, jointless: bool = True
) -> CircuitSetup:
    """A circuit regulated to hold 1.2 to 1.35 times pick-up on the worst allowed ballast."""
    feed, relay = (End(round(rng.uniform(1, 4), 1)) for _ in range(2))
    length_m = 10.0 * float(rng.integers(25, 66))
    circuit = Circuit(float(rng.choice(CARRIERS_HZ)), length_m, 1.0, feed, relay, jointless)
    wettest_v = float(receiver_v(circuit, Track(Limits().ballast_min_ohm_km)))
    generator_v = rng.uniform(1.2, 1.35) * circuit.receiver.pickup_v / wettest_v
    return CircuitSetup(name, replace(circuit, generator_v=round(generator_v, 2)))


def off_nominal(circuit: Circuit, rng: np.random.Generator, tolerance: float) -> Circuit:
    """The circuit as built: each part is anywhere within the share `tolerance` of its value."""

    def off(value: float) -> float:
        return value * (1 + rng.uniform(-tolerance, tolerance))

    def built(end: End) -> End:
        return replace(
            end,
            cable_ohm_km=off(end.cable_ohm_km),
            cable_nf_km=off(end.cable_nf_km),
            cable_total_ohm=off(end.cable_total_ohm),
            protective_ohm=off(end.protective_ohm),
            capacitor_uf=off(end.capacitor_uf),
        )

    return replace(
        circuit,
        feed=built(circuit.feed),
        relay=built(circuit.relay),
        rail=replace(circuit.rail, scale=off(circuit.rail.scale)),
        receiver=replace(circuit.receiver, ohm=off(circuit.receiver.ohm)),
    )


def random_scene(seed: int, end_s: float, *, jointless: bool = True) -> Scene:
    """A healthy circuit on steady ballast, with no trains."""
    rng = np.random.default_rng([seed, 1])
    return Scene(
        random_setup(rng, jointless=jointless),
        end_s,
        weather=Weather.steady(float(np.exp(rng.uniform(np.log(1.5), np.log(50))))),
        code=Code.random(rng),
        als_current_a=rng.uniform(2.5, 5.0),
        previous_code_v=float(rng.choice([0.0, 66.0])),
        seed=seed,
    )


def with_traffic(
    scene: AnyScene,
    count: int,
    kmh: tuple[float, float] = (20, 70),
    *,
    axles: Axles | Sequence[Axles] | None = None,
    direction: Direction = Direction.FORWARD,
    pause_s: float = QUIET_S,
) -> AnyScene:
    """The scene with `count` steady trains, each alone within reach; it ends after the last."""
    rng = np.random.default_rng([scene.seed, 2])
    trains, now_s = [], scene.start_s + pause_s
    given = axles if isinstance(axles, Sequence) else [axles] * count
    for speed_kmh, own in zip(rng.uniform(*kmh, count).tolist(), given, strict=True):
        wheels, m_s = own or Axles.train(rng), speed_kmh / KMH_PER_M_S
        trains.append(Train(wheels, Motion.steady(now_s + REACH_M / m_s, speed_kmh), direction))
        now_s += (2 * REACH_M + scene.length_m + wheels.length_m) / m_s + pause_s
    return replace(scene, trains=tuple(trains), end_s=now_s)


def random_pass(
    seed: int,
    kmh: tuple[float, float] = (20, 70),
    *,
    axles: Axles | None = None,
    direction: Direction = Direction.FORWARD,
    tolerance: float = 0.0,
    jointless: bool = True,
) -> Scene:
    """One train over a random circuit, whose current may be on either side of the norm.

    The speed is drawn from the range `kmh`. Each part is off its nominal value by up to the share
    `tolerance`. Without `axles` the train has seven random vehicles.
    """
    rng = np.random.default_rng([seed, 3])
    scene = random_scene(seed, 0, jointless=jointless)
    built = off_nominal(scene.circuit, rng, tolerance)
    scene = replace(scene, built=built, als_current_a=rng.uniform(1.3, 4.5))
    return with_traffic(scene, 1, kmh, axles=axles, direction=direction)


def random_fault(seed: int, cause: Cause) -> Scene:
    """A random circuit with one fault of its usual size.

    A fault that only a train can show is there from the start, and gets three trains. Any other
    begins after 300 to 600 s of free track.
    """
    rng = np.random.default_rng([seed, 4])
    start_s, place = rng.uniform(300, 600), rng.uniform(0.2, 0.8)
    scene = random_scene(seed, start_s + USUAL[cause].ramp_s + 600)
    if cause not in _SEEN_WITH_TRAINS:
        return replace(scene, faults=(Fault(cause, start_s, place=place),))
    if cause is Cause.CODE_TIMING:
        # The red-yellow code has no short gap to go wrong.
        scene = replace(scene, code=replace(scene.code, colour=rng.choice(["green", "yellow"])))
    if cause is Cause.ZONE_LONG:
        # A zone beyond the default limit would leave most receivers unable to pick up again.
        scene = replace(scene, setup=_with_lower_zone_limit(scene.setup, scene.ballast_at(0)))
    return with_traffic(replace(scene, faults=(Fault(cause, place=place),)), 3, (30, 70))


def _with_lower_zone_limit(setup: CircuitSetup, ballast_ohm_km: float) -> CircuitSetup:
    """The setup with its limit lowered, so that a zone well over it leaves the receiver working."""
    circuit = setup.circuit
    for zone_max_m in range(int(setup.limits.zone_max_m), 10, -5):
        zone_m = USUAL[Cause.ZONE_LONG].size * zone_max_m
        free_v = receiver_v(
            regulated_for_zone(circuit, ballast_ohm_km, zone_m), Track(ballast_ohm_km)
        )
        if free_v > setup.limits.pickup_margin * circuit.receiver.pickup_v:
            return replace(setup, limits=replace(setup.limits, zone_max_m=float(zone_max_m)))
    return setup


def random_day(seed: int, trains: int = 60, weather: Weather | None = None) -> Scene:
    """A healthy circuit's 24 hours, with so many `trains`, and showers if no `weather` is given."""
    day_s = 86_400.0
    scene = replace(
        random_scene(seed, day_s),
        weather=weather or Weather.showers(np.random.default_rng([seed, 5]), day_s),
        regulated_ohm_km=Limits().ballast_min_ohm_km,
    )
    busy = with_traffic(scene, trains, (25, 120), pause_s=0)
    pause_s = max(day_s - busy.end_s, 0) / (trains + 1)
    return with_traffic(scene, trains, (25, 120), pause_s=pause_s)
