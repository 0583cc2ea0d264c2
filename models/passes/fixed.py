"""Romantsev's method: current = U_BM · k_per, with one k_per for every train."""

from collections.abc import Sequence
from statistics import median

from trackwatch.models.circuit import Direction, Lump, k_per
from trackwatch.models.circuit.zones import approach_zone_m
from trackwatch.models.passes.entry import Trace
from trackwatch.models.passes.pulses import Pulse
from trackwatch.models.setup import CircuitSetup

_PULSES_READ = 3


def nominal_zone_m(setup: CircuitSetup, direction: Direction = Direction.FORWARD) -> float | None:
    """Where the normative shunt releases the receiver on dry ballast. None if there is no zone."""
    return approach_zone_m(
        setup.circuit,
        setup.circuit.receiver.release_v,
        setup.limits.ballast_max_ohm_km,
        setup.limits.normative_shunt_ohm,
        direction,
    )


def nominal_k_per(setup: CircuitSetup, direction: Direction = Direction.FORWARD) -> float:
    """The given k_per, or else that of the normative shunt at the edge of the nominal zone."""
    if setup.k_per is not None:
        return setup.k_per
    at_m = setup.circuit.position_m(nominal_zone_m(setup, direction) or 0.0, direction)
    shunt = Lump(at_m, setup.limits.normative_shunt_ohm)
    return float(k_per(setup.circuit, setup.limits.ballast_max_ohm_km, shunt, direction))


def entry_u_bm_v(tops: Sequence[Trace], pulses: Sequence[Pulse]) -> tuple[float, float]:
    """The height of the first few pulses, and half their range.

    A pulse that was already on as the relay picked may be the code that this end was sending, so
    it is left out where there are others.
    """
    heights_v = [float(median(top.values)) for top in tops[: _PULSES_READ + 1]]
    if pulses[0].start_s is None and len(pulses) > 1:
        del heights_v[0]
    del heights_v[_PULSES_READ:]
    return median(heights_v), (max(heights_v) - min(heights_v)) / 2
