"""Solves the rails with everything on them, in one sweep from the feed side to the relay side.

The sweep carries the Thévenin equivalent of all that lies behind it. That is the cascade of
two-ports in a form that stays finite for a 0 Ω shunt and for a line of any length.

Chokes and other circuits' ends are fixed shunts. A side track is swept first, from its receiver
to the points, and is then one more shunt on the main route.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trackwatch.models.arrays import Complexes, Flags, Floats
from trackwatch.models.circuit.checks import require, require_positive, require_within
from trackwatch.models.circuit.design import Choke, Circuit, Lump, Track

_DEAD_OHM = 1e-100
# Arrays of this length stay in the processor's cache, which halves the time of a large call.
_POINTS_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class Equivalent:
    """An end as the rails see it: an EMF behind an impedance.

    Its meter at the post reads `meter_ohm` volts for each ampere that it takes from the rails.
    """

    ohm: Complexes
    emf_v: Complexes | complex = 0j
    meter_ohm: Complexes | complex = 0j


@dataclass(frozen=True)
class Connections:
    """All the equipment on the rails, at one frequency.

    `twin` is the relay end of a second circuit on the same generator, and `branches` are the relay
    ends of the side tracks. `fixed` holds the chokes and the ends of other circuits.
    """

    feed: Equivalent
    relay: Equivalent
    twin: Equivalent | None = None
    branches: tuple[Equivalent, ...] = ()
    fixed: tuple[Lump, ...] = ()

    @property
    def receivers(self) -> tuple[Equivalent, ...]:
        return (self.relay, *self.branches)


@dataclass(frozen=True)
class _Fittings:
    """Shunts, bonds and the break, ordered by position along the first axis."""

    at_m: Floats
    ohm: Complexes
    across: Flags
    probed: Flags


class _Sweep:
    """With I flowing on past this point, U = emf − ohm·I and the probe reads amps − share·I."""

    def __init__(self, start: Equivalent, probe: Equivalent | Lump) -> None:
        self.probe, self.past_probe = probe, start is probe
        self.emf = np.asarray(start.emf_v, dtype=np.complex128)
        self.ohm = start.ohm
        self.amps = np.zeros((), dtype=np.complex128)
        self.share = np.asarray(self.past_probe, dtype=np.complex128)

    def along(self, wave_ohm: Complexes, angle: Complexes) -> None:
        decay = np.exp(-angle)
        echo = decay * decay
        # ch and sh, both times 2·exp(−γl), which cannot overflow.
        even, odd = 1 + echo, 1 - echo
        leak = odd / wave_ohm
        scale = np.reciprocal(even + self.ohm * leak)
        passed = 2 * decay * scale
        if self.past_probe:
            self.amps = self.amps - self.share * leak * self.emf * scale
            self.share = self.share * passed
        self.ohm = (wave_ohm * odd + self.ohm * even) * scale
        self.emf = self.emf * passed

    def across(
        self, ohm: Complexes, emf_v: Complexes | complex, present: ArrayLike, probed: ArrayLike
    ) -> None:
        loop_ohm = self.ohm + ohm
        # A second dead short on top of another carries nothing.
        live = np.logical_and(present, np.abs(loop_ohm) > _DEAD_OHM)
        everywhere = live.all()
        siemens = np.reciprocal(loop_ohm) if everywhere else live / np.where(live, loop_ohm, 1)
        passed = ohm * siemens if everywhere else np.where(live, ohm * siemens, 1)
        meets_probe = bool(np.asarray(probed).any())
        self.past_probe |= meets_probe
        if self.past_probe:
            drawn = (self.emf - emf_v) * siemens
            self.amps, self.share = self.amps - self.share * drawn, self.share * passed
            if meets_probe:
                self.amps = np.where(probed, drawn, self.amps)
                self.share = np.where(probed, self.ohm * siemens, self.share)
        self.emf = self.emf * passed
        if np.asarray(emf_v).any():
            self.emf = self.emf + emf_v * self.ohm * siemens
        self.ohm = self.ohm * passed

    def connect(self, end: Equivalent) -> None:
        self.across(end.ohm, end.emf_v, True, end is self.probe)

    def cross(
        self,
        fittings: _Fittings,
        within: Flags,
        span_m: tuple[ArrayLike, ArrayLike],
        wave_ohm: Complexes,
        gamma_per_m: Complexes,
    ) -> None:
        """Go over one stretch of uniform ballast and the fittings that lie `within` it."""
        here_m, stop_m = (np.asarray(edge_m, dtype=np.float64) for edge_m in span_m)
        for index in np.flatnonzero(within.any(axis=tuple(range(1, within.ndim)))):
            next_m = np.clip(fittings.at_m[index], here_m, stop_m)
            self.along(wave_ohm, gamma_per_m * (next_m - here_m))
            here_m = next_m
            ohm, across = fittings.ohm[index], fittings.across[index]
            self.across(ohm, 0j, within[index] & across, within[index] & fittings.probed[index])
            if not across.all():
                self.ohm = self.ohm + np.where(within[index] & ~across, ohm, 0)
        if np.any(stop_m != here_m):
            self.along(wave_ohm, gamma_per_m * (stop_m - here_m))


def probe_amps(
    circuit: Circuit, hz: ArrayLike, track: Track, ends: Connections, probe: Equivalent | Lump
) -> Complexes:
    """The current from the rails into `probe`: one of `ends`, or one more shunt."""
    _check(circuit, track, probe)
    lumps = [*track.shunts, *track.bonds, *([probe] if isinstance(probe, Lump) else [])]
    values: list[Any] = [value for lump in lumps for value in (lump.at_m, lump.ohm)]
    values += [track.ballast_ohm_km, track.break_at_m]
    values += [track.feed_side_ballast_ohm_km, track.relay_side_ballast_ohm_km]
    points = np.broadcast_shapes(*map(np.shape, values))
    if np.ndim(hz) or math.prod(points) <= 2 * _POINTS_AT_ONCE:
        return _swept_amps(circuit, hz, track, ends, probe)
    track, probe = _mapped(track, probe, lambda value: np.broadcast_to(value, points).ravel())
    amps = np.empty(math.prod(points), dtype=np.complex128)
    for first in range(0, amps.size, _POINTS_AT_ONCE):
        span = slice(first, first + _POINTS_AT_ONCE)
        piece, probed = _mapped(track, probe, itemgetter(span))
        amps[span] = _swept_amps(circuit, hz, piece, ends, probed)
    return amps.reshape(points)


def _mapped(
    track: Track, probe: Equivalent | Lump, change: Callable[[Any], ArrayLike]
) -> tuple[Track, Equivalent | Lump]:
    """The same with `change` made to each array. Single numbers stay as they are."""

    def changed(value: Any) -> Any:
        return change(value) if np.ndim(value) else value

    def lump(old: Lump) -> Lump:
        return Lump(changed(old.at_m), changed(old.ohm), old.branch)

    new = Track(
        changed(track.ballast_ohm_km),
        [lump(shunt) for shunt in track.shunts],
        [lump(bond) for bond in track.bonds],
        changed(track.break_at_m),
        changed(track.feed_side_ballast_ohm_km),
        changed(track.relay_side_ballast_ohm_km),
        track.break_branch,
    )
    return new, lump(probe) if isinstance(probe, Lump) else probe


def _swept_amps(
    circuit: Circuit, hz: ArrayLike, track: Track, ends: Connections, probe: Equivalent | Lump
) -> Complexes:
    loop_ohm_km = circuit.rail.impedance_ohm_km(hz)

    def waves(ballast_ohm_km: ArrayLike) -> tuple[Complexes, Complexes]:
        root_ballast = np.sqrt(np.asarray(ballast_ohm_km, dtype=np.float64))
        root_loop = np.sqrt(loop_ohm_km)
        return root_loop * root_ballast, np.asarray(root_loop * (0.001 / root_ballast))

    own = waves(track.ballast_ohm_km)
    feed_side, relay_side = (
        own if ballast is None else waves(ballast)
        for ballast in (track.feed_side_ballast_ohm_km, track.relay_side_ballast_ohm_km)
    )
    fixed, reaching_probe = list(ends.fixed), None
    for number, branch in enumerate(circuit.branches, 1):
        side = _swept_branch(circuit, hz, track, ends, probe, number, own)
        load = Lump(branch.at_m, side.ohm)
        if side.past_probe:
            probe, reaching_probe = load, side.share
        else:
            fixed.append(load)
    fittings = _fittings(circuit, hz, track, probe, fixed)
    at_m, length_m = fittings.at_m, circuit.length_m
    first, first_m = ends.twin or ends.feed, -(circuit.twin_length_m or 0)
    if circuit.jointless:
        sweep = _Sweep(Equivalent(feed_side[0]), probe)
        span_m = (at_m.min(axis=0, initial=first_m), first_m)
        sweep.cross(fittings, at_m < first_m, span_m, *feed_side)
        sweep.connect(first)
    else:
        sweep = _Sweep(first, probe)
    if ends.twin:
        sweep.cross(fittings, (at_m >= first_m) & (at_m < 0), (first_m, 0), *feed_side)
        sweep.connect(ends.feed)
    sweep.cross(fittings, (at_m >= 0) & (at_m <= length_m), (0, length_m), *own)
    sweep.connect(ends.relay)
    if circuit.jointless:
        last_m = at_m.max(axis=0, initial=length_m)
        sweep.cross(fittings, at_m > length_m, (length_m, last_m), *relay_side)
        sweep.connect(Equivalent(relay_side[0]))
    amps = sweep.amps if reaching_probe is None else sweep.amps * reaching_probe
    return np.asarray(amps + np.zeros(np.broadcast_shapes(at_m.shape[1:], np.shape(sweep.ohm))))


def _swept_branch(
    circuit: Circuit,
    hz: ArrayLike,
    track: Track,
    ends: Connections,
    probe: Equivalent | Lump,
    number: int,
    waves: tuple[Complexes, Complexes],
) -> _Sweep:
    """A side track as seen from the points. A probe on it gets `share` of what flows in there."""
    branch = circuit.branches[number - 1]
    sweep = _Sweep(ends.branches[number - 1], probe)
    if branch.choke_ohm:
        sweep.connect(Equivalent(Choke(branch.length_m, branch.choke_ohm).impedance_ohm(hz)))
    fittings = _fittings(circuit, hz, track, probe, [], number)
    # The sweep runs toward the points, so it meets the fittings in the reverse order.
    met = _Fittings(
        -fittings.at_m[::-1], fittings.ohm[::-1], fittings.across[::-1], fittings.probed[::-1]
    )
    sweep.cross(met, np.ones_like(met.across), (-branch.length_m, 0), *waves)
    return sweep


def _check(circuit: Circuit, track: Track, probe: Equivalent | Lump) -> None:
    require_positive(
        ballast_ohm_km=track.ballast_ohm_km,
        feed_side_ballast_ohm_km=track.feed_side_ballast_ohm_km,
        relay_side_ballast_ohm_km=track.relay_side_ballast_ohm_km,
    )
    if track.break_at_m is not None:
        length_m = circuit.route_length_m(track.break_branch)
        require_within(track.break_at_m, length_m, "a break", track.break_branch)
    for bond in track.bonds:
        require(np.isfinite(bond.ohm), bond.ohm, "a bond must have a finite resistance")
    for lump in (*track.shunts, *track.bonds, probe):
        if isinstance(lump, Lump):
            given_ohm = np.asarray(lump.ohm).real
            require(given_ohm >= 0, given_ohm, "a shunt or a bond must be of 0 Ω or more")
            if lump.branch:
                length_m = circuit.route_length_m(lump.branch)
                require_within(lump.at_m, length_m, "a shunt or a bond", lump.branch)


def _fittings(
    circuit: Circuit,
    hz: ArrayLike,
    track: Track,
    probe: Equivalent | Lump,
    fixed: list[Lump],
    branch: int = 0,
) -> _Fittings:
    """What lies on the main route, or on the side track of that number."""
    probed_shunts = [probe] if isinstance(probe, Lump) and probe.branch == branch else []
    shunts = [*probed_shunts, *(s for s in track.shunts if s.branch == branch), *fixed]
    lumps = [*shunts, *(bond for bond in track.bonds if bond.branch == branch)]
    if track.break_at_m is not None and track.break_branch == branch:
        lumps.append(Lump(track.break_at_m, circuit.rail.break_ohm(hz, track.ballast_ohm_km)))
    shapes = [np.shape(value) for lump in lumps for value in (lump.at_m, lump.ohm)]
    shape = (len(lumps), *np.broadcast_shapes(*shapes))
    at_m, ohm = np.empty(shape), np.empty(shape, dtype=np.complex128)
    for index, lump in enumerate(lumps):
        at_m[index], ohm[index] = lump.at_m, lump.ohm
    require(np.isfinite(at_m), at_m, "a shunt or a bond must have a finite position")
    order = np.zeros(shape, dtype=np.intp)
    if len(lumps) > 1:
        order = np.argsort(at_m, axis=0, kind="stable")
        at_m, ohm = np.take_along_axis(at_m, order, 0), np.take_along_axis(ohm, order, 0)
    across = order < len(shunts)
    absent = across & np.isinf(ohm)
    probed = (order == 0) & bool(probed_shunts)
    return _Fittings(at_m, np.where(absent, 0, ohm), across & ~absent, probed)
