"""A track circuit as it was built, and the state of its track at some moment."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np
from numpy.typing import ArrayLike

from trackwatch.models.arrays import Complexes, Floats
from trackwatch.models.circuit.checks import (
    require,
    require_not_negative,
    require_positive,
    require_within,
)
from trackwatch.models.circuit.equipment import End, FeedFilter, Receiver
from trackwatch.models.circuit.rail import Rail
from trackwatch.models.errors import ImpossibleInputError

MOST_BRANCHES = 3


class Direction(StrEnum):
    """A forward train enters at the relay end; a reverse train at the feed end."""

    FORWARD = "forward"
    REVERSE = "reverse"


@dataclass(frozen=True)
class Choke:
    """A choke transformer across the rails, `at_m` from the feed connection, of `ohm` at 50 Hz."""

    at_m: float
    ohm: float

    def __post_init__(self) -> None:
        require(np.isfinite(self.at_m), self.at_m, "a choke must have a finite position")
        require_positive(choke_ohm=self.ohm)

    def impedance_ohm(self, hz: ArrayLike) -> Complexes:
        """An inductance, with a tenth of its reactance at 50 Hz in resistance."""
        return np.asarray(self.ohm * (0.1 + 1j * np.asarray(hz, dtype=np.float64) / 50))


@dataclass(frozen=True)
class NeighbourEnd:
    """Another circuit's connection to the same rails, `at_m` from this circuit's feed connection.

    Its filter or receiver is about a short to this circuit's tone and code.
    """

    at_m: float
    end: End


@dataclass(frozen=True)
class TrackBranch:
    """A side track that leaves the main route `at_m` from the feed connection.

    It ends after `length_m`, at joints and at its own receiver, whose end is `relay`. A choke of
    `choke_ohm` at 50 Hz may stand at those joints.
    """

    at_m: float
    length_m: float
    relay: End
    choke_ohm: float | None = None

    def __post_init__(self) -> None:
        require_positive(branch_length_m=self.length_m, choke_ohm=self.choke_ohm)


@dataclass(frozen=True)
class Circuit:
    """Positions are metres from the feed connection; the relay connection is at `length_m`.

    With `twin_length_m`, the generator also feeds a second circuit, whose relay connection lies
    that far on the other side. That end is built like this one's, but for `twin_cable_km`.
    `code_v` is the code source as regulated, where that is known.

    The main route runs from `feed` to `relay`, and only it is coded. With `receiver_window_s`,
    the receiver's meter gives the RMS of the last so many seconds.
    """

    carrier_hz: float
    length_m: float
    generator_v: float
    feed: End
    relay: End
    jointless: bool = True
    als_hz: float = 50.0
    rail: Rail = field(default_factory=Rail)
    feed_filter: FeedFilter = field(default_factory=FeedFilter)
    receiver: Receiver = field(default_factory=Receiver)
    keying_hz: float = 8.0
    code_v: float | None = None
    twin_length_m: float | None = None
    twin_cable_km: float | None = None
    chokes: tuple[Choke, ...] = ()
    neighbour_ends: tuple[NeighbourEnd, ...] = ()
    branches: tuple[TrackBranch, ...] = ()
    receiver_window_s: float | None = None

    def __post_init__(self) -> None:
        require_positive(
            carrier_hz=self.carrier_hz,
            length_m=self.length_m,
            als_hz=self.als_hz,
            keying_hz=self.keying_hz,
            code_v=self.code_v,
            twin_length_m=self.twin_length_m,
            receiver_window_s=self.receiver_window_s,
        )
        require_not_negative(generator_v=self.generator_v, twin_cable_km=self.twin_cable_km)
        if len(self.branches) > MOST_BRANCHES:
            raise ImpossibleInputError(
                f"a circuit has at most {MOST_BRANCHES + 1} receivers, so at most "
                f"{MOST_BRANCHES} branches, not {len(self.branches)}."
            )
        for branch in self.branches:
            require_within(branch.at_m, self.length_m, "the start of a branch")
        if self.chokes and not self.jointless:
            first_m = -self.twin_length_m if self.twin_length_m else 0
            at_m = np.array([choke.at_m for choke in self.chokes])
            rule = f"a choke must lie between the joints, from {first_m:g} to {self.length_m:g} m"
            require((at_m >= first_m) & (at_m <= self.length_m), at_m, rule)

    @property
    def receiver_count(self) -> int:
        return 1 + len(self.branches)

    def route_length_m(self, branch: int) -> float:
        """The length of the main route, which is number 0, or of the side track of that number."""
        if not 0 <= branch <= len(self.branches):
            raise ImpossibleInputError(
                f"there is no branch {branch}: the circuit has {len(self.branches) or 'none'}."
            )
        return self.branches[branch - 1].length_m if branch else self.length_m

    def retuned(self, carrier_hz: float) -> "Circuit":
        """The same circuit on another carrier, with its filter tuned to that."""
        if carrier_hz == self.carrier_hz:
            return self
        feed_filter = replace(self.feed_filter, capacitor_uf=None)
        return replace(self, carrier_hz=carrier_hz, feed_filter=feed_filter)

    def position_m(self, ahead_m: ArrayLike, direction: Direction) -> Floats:
        """The position that lies `ahead_m` before the connection where such a train enters."""
        ahead = np.asarray(ahead_m, dtype=np.float64)
        return np.asarray(self.length_m + ahead if direction is Direction.FORWARD else -ahead)


@dataclass(frozen=True)
class Lump:
    """An impedance at one place: an axle across the rails, or a bad bond in series with them.

    `at_m` is metres from the feed connection, and `ohm` may be complex. With a `branch` from 1
    to 3, the lump is on that side track, and `at_m` counts from the start of it.
    """

    at_m: ArrayLike
    ohm: ArrayLike
    branch: int = 0


@dataclass(frozen=True)
class Track:
    """What lies on and under the rails. All values broadcast against each other.

    A neighbour's ballast defaults to the circuit's own. A shunt of infinite ohms is absent.
    The broken rail is on the main route, unless `break_branch` numbers a side track from 1.
    """

    ballast_ohm_km: ArrayLike
    shunts: Sequence[Lump] = ()
    bonds: Sequence[Lump] = ()
    break_at_m: ArrayLike | None = None
    feed_side_ballast_ohm_km: ArrayLike | None = None
    relay_side_ballast_ohm_km: ArrayLike | None = None
    break_branch: int = 0
