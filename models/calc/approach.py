"""Dunaev's shunt sensitivity, and the zone in which an approaching shunt is felt."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from trackwatch.models.arrays import Floats
from trackwatch.models.calc.modes import certain_release_v
from trackwatch.models.circuit import Circuit, Direction, Lump, Track
from trackwatch.models.circuit.response import lowest_receiver_v
from trackwatch.models.circuit.zones import approach_zone_m
from trackwatch.models.errors import ImpossibleInputError
from trackwatch.models.setup import Limits

ENTERING_AT = {"feed": Direction.REVERSE, "relay": Direction.FORWARD}


@dataclass(frozen=True)
class EndZone:
    """The normative shunt at one end. A zone that does not exist is None.

    `sensitivity` is with the shunt on the connection. `zone_m` is Dunaev's: release is certain,
    on the driest ballast. The other two are where the receiver falls to its `release_v`.
    """

    sensitivity: float
    zone_m: float | None
    release_dry_m: float | None
    release_wet_m: float | None


@dataclass(frozen=True)
class Approach:
    """The signal stands `signal_m` before the feed connection."""

    feed: EndZone
    relay: EndZone
    signal_m: float

    @property
    def short_of_signal(self) -> bool | None:
        """Dunaev's criterion. None if there is no zone at the feed end."""
        return None if self.feed.zone_m is None else self.feed.zone_m < self.signal_m


def shunt_sensitivity(
    circuit: Circuit, limits: Limits, ahead_m: ArrayLike, direction: Direction
) -> Floats:
    """With the normative shunt `ahead_m` before the entry connection, on the driest ballast."""
    shunt = Lump(circuit.position_m(ahead_m, direction), limits.normative_shunt_ohm)
    residual_v = lowest_receiver_v(circuit, Track(limits.ballast_max_ohm_km, [shunt]))
    with np.errstate(divide="ignore"):
        return certain_release_v(circuit, limits) / residual_v


def approach_zones(circuit: Circuit, limits: Limits) -> Approach:
    """The shunt sensitivity on each connection, and the zones before it in metres.

    The method is from Dunaev, "Mathematical modelling of tonal track circuits in normal and shunt
    modes" (2011). Raises ImpossibleInputError, with the cause, if neither end has a zone.
    """
    require_jointless(circuit)
    free_v = float(lowest_receiver_v(circuit, Track(limits.ballast_max_ohm_km)))
    if free_v < circuit.receiver.pickup_v:
        raise ImpossibleInputError(
            f"there is no zone: even on free, dry track the receiver gets {free_v:.3g} V and "
            f"never picks up at {circuit.receiver.pickup_v:g} V. Raise generator_v."
        )
    feed, relay = (_end_zone(circuit, limits, direction) for direction in ENTERING_AT.values())
    if feed.zone_m is None and relay.zone_m is None:
        cause = "Lower generator_v."
        if max(feed.sensitivity, relay.sensitivity) > 1:
            cause = "The receiver is still released with the shunt 2 km away."
        raise ImpossibleInputError(
            f"there is no zone: shunt sensitivity is {feed.sensitivity:.2f} on the feed "
            f"connection and {relay.sensitivity:.2f} on the relay connection, and a zone ends "
            f"where it falls through 1. {cause}"
        )
    return Approach(feed, relay, limits.signal_m)


def require_jointless(circuit: Circuit) -> None:
    if not circuit.jointless:
        raise ImpossibleInputError(
            "there is no zone: the circuit ends at insulated joints (jointless = false), "
            "and feels no shunt beyond them."
        )


def _end_zone(circuit: Circuit, limits: Limits, direction: Direction) -> EndZone:
    def zone_m(threshold_v: float, ballast_ohm_km: float) -> float | None:
        shunt_ohm = limits.normative_shunt_ohm
        return approach_zone_m(circuit, threshold_v, ballast_ohm_km, shunt_ohm, direction)

    return EndZone(
        sensitivity=float(shunt_sensitivity(circuit, limits, 0.0, direction)),
        zone_m=zone_m(certain_release_v(circuit, limits), limits.ballast_max_ohm_km),
        release_dry_m=zone_m(circuit.receiver.release_v, limits.ballast_max_ohm_km),
        release_wet_m=zone_m(circuit.receiver.release_v, limits.ballast_min_ohm_km),
    )
