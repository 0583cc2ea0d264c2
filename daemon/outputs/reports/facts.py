"""All that a report states, before any wording. Field names are those of the JSON report."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

from trackwatch.daemon.outputs.reports.period import Period
from trackwatch.daemon.processing.alarms.outcomes import OutcomeCounts
from trackwatch.daemon.store.calibrations import CalibrationRecord
from trackwatch.daemon.store.reports import Reanalysis
from trackwatch.models.arrays import Floats
from trackwatch.models.circuit import Direction
from trackwatch.models.compliance import WORST_FIRST, Decision, Recovery, worst
from trackwatch.models.diagnosis.finding import Kind
from trackwatch.models.passes.result import Method, Verdict, Witness
from trackwatch.models.protocol import Allowed, Interval, Quantity
from trackwatch.models.setup import Limits

T = TypeVar("T")
# This is more than the error of binary fractions, and less than any digit that is printed.
ROUNDING_SLACK = 1e-9


@dataclass(frozen=True)
class Current:
    """A current with its 95 % half-width, and the limits that were in force for it."""

    amperes: float
    uncertainty_a: float
    limits: Limits


@dataclass(frozen=True)
class Estimate:
    value: float
    uncertainty: float | None

    def is_outside(self, least: float, greatest: float) -> bool:
        """Whether the whole interval is outside these limits."""
        return (
            max(least - self.value, self.value - greatest)
            > (self.uncertainty or 0) + ROUNDING_SLACK
        )


@dataclass(frozen=True)
class Spread(Generic[T]):
    least: T
    median: T
    greatest: T


def three_of(found: Spread[T] | None) -> tuple[T | None, ...]:
    return (found.least, found.median, found.greatest) if found else (None, None, None)


@dataclass(frozen=True)
class Trend:
    """Measured passes in short spans of time. `floor_a` and `ceiling_a` include uncertainty."""

    time_s: Floats
    floor_a: Floats
    least_a: Floats
    median_a: Floats
    greatest_a: Floats
    ceiling_a: Floats
    outside_norm: Floats
    # When each norm was first applied, and what it was.
    norms: tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class TrackFacts:
    """A measurement on the track, judged by the norm of its time."""

    record: CalibrationRecord
    current: Current
    verdict: Verdict

    @property
    def counts(self) -> bool:
        return self.record.withdrawn_s is None


@dataclass(frozen=True)
class DirectionFacts:
    """One direction of running on one circuit.

    `limits` are those of the latest pass, or the circuit's if there was none. `passes_in_doubt`
    owe their verdict to a withdrawn calibration. `last_pass_s` is of the last measured pass.
    The first of `measurements` may be from before the period.
    """

    direction: Direction
    decision: Decision
    recovery: Recovery | None
    open_faults: tuple[str, ...]
    limits: Limits | None
    passes: Mapping[Verdict, int]
    passes_in_doubt: int
    passes_bond_not_excluded: int
    last_pass_s: float | None
    reasons: Mapping[str, int]
    witnesses: Mapping[Witness, int]
    currents: Spread[Current] | None
    wet_currents: Spread[Current] | None
    first_gap_s: Spread[Estimate] | None
    zone_m: Spread[Estimate] | None
    trend: Trend | None
    measurements: tuple[TrackFacts, ...]
    last_on_track: TrackFacts | None

    @property
    def last_measured_s(self) -> float | None:
        """When the current was last measured in the period, by a pass or on the track."""
        on_track_s = self.last_on_track.record.time_s if self.last_on_track else None
        return max((each for each in (self.last_pass_s, on_track_s) if each), default=None)

    @property
    def calibrated_s(self) -> float | None:
        """When the last measurement that gave a correction was made."""
        applied = (each for each in self.measurements if each.counts and each.record.factor)
        return max((each.record.time_s for each in applied), default=None)

    @property
    def witness(self) -> Witness | None:
        """One word for all passes: any disagreement counts, and agreement needs most of them."""
        if self.witnesses[Witness.DISAGREES]:
            return Witness.DISAGREES
        if self.witnesses[Witness.AGREES] > self.witnesses[Witness.NONE]:
            return Witness.AGREES
        return Witness.NONE if self.witnesses[Witness.NONE] else None

    @property
    def is_low_when_wet(self) -> bool:
        wet = self.wet_currents
        return wet is not None and wet.median.amperes < wet.median.limits.als_min_a

    @property
    def passes_measured(self) -> int:
        return sum(self.passes.values()) - self.passes_not_measured

    @property
    def passes_not_measured(self) -> int:
        return self.passes[Verdict.NOT_MEASURED]

    @property
    def passes_outside_norm(self) -> int:
        return self.passes[Verdict.LOW] + self.passes[Verdict.HIGH]

    @property
    def zone_is_outside(self) -> bool:
        zone, limits = self.zone_m, self.limits
        if zone is None or limits is None:
            return False
        return zone.median.is_outside(limits.zone_min_m, limits.zone_max_m)

    @property
    def first_gap_is_outside(self) -> bool:
        gap, limits = self.first_gap_s, self.limits
        if gap is None or limits is None:
            return False
        return gap.median.is_outside(limits.first_gap_min_s, limits.first_gap_max_s)

    @property
    def norms_a(self) -> list[float]:
        """The norms that the passes were judged by, in turn. With no pass, the circuit's norm."""
        if self.trend:
            return list(dict.fromkeys(norm_a for _, norm_a in self.trend.norms))
        return [self.limits.als_min_a] if self.limits else []


@dataclass(frozen=True)
class ProtocolLine:
    """One quantity of the measurement protocol. `receiver` counts from 0.

    `allowed` has each pair of limits that was in force, and `alarms` the kinds that were raised.
    """

    quantity: Quantity
    receiver: int
    verdict: Verdict
    least: Interval | None
    greatest: Interval | None
    allowed: tuple[Allowed, ...]
    last_s: float | None
    alarms: tuple[Kind, ...]


@dataclass(frozen=True)
class SettingsUsed:
    """A run of passes under the same settings. `values` are by the keys of the site file."""

    first_s: float
    last_s: float
    passes: int
    version: str
    method: Method
    values: Mapping[str, object]


@dataclass(frozen=True)
class AlarmTally:
    """The alarms of one kind and subject that stood at any time in the period."""

    kind: Kind
    circuit: str | None
    device: str | None
    count: int
    first_s: float
    last_s: float
    open_at_end: bool


@dataclass(frozen=True)
class CircuitFacts:
    """`passes_not_measured` includes trains in a direction that is not wired."""

    name: str
    in_site_file: bool
    monitored_share: float
    passes_not_measured: int
    directions: tuple[DirectionFacts, ...]
    protocol: tuple[ProtocolLine, ...]
    settings: tuple[SettingsUsed, ...]
    alarms: tuple[AlarmTally, ...]

    @property
    def verdict(self) -> Verdict:
        return worst(each.decision.verdict for each in self.directions)

    @property
    def protocol_verdict(self) -> Verdict:
        return worst(line.verdict for line in self.protocol)

    @property
    def is_put_right(self) -> bool:
        """Whether the circuit failed, and every direction that failed has since recovered."""
        failed = [each for each in self.directions if each.decision.verdict is not Verdict.OK]
        return bool(failed) and all(each.recovery for each in failed)


@dataclass(frozen=True)
class Facts:
    """A whole report. `traction_norm_a` is the usual norm for the post's traction."""

    post: str
    period: Period
    made_s: float
    version: str
    traction_norm_a: float
    circuits: tuple[CircuitFacts, ...]
    alarms: tuple[AlarmTally, ...]
    outcomes: tuple[OutcomeCounts, ...]
    reanalyses: tuple[Reanalysis, ...]

    @property
    def measurements(self) -> list[TrackFacts]:
        return [found for _, each in self.rows for found in each.measurements]

    @property
    def complete(self) -> bool:
        return self.made_s >= self.period.stop_s

    @property
    def monitored_share(self) -> float:
        return sum(each.monitored_share for each in self.circuits) / len(self.circuits)

    @property
    def tally(self) -> dict[Verdict, int]:
        verdicts = [circuit.verdict for circuit in self.circuits]
        return {verdict: verdicts.count(verdict) for verdict in WORST_FIRST}

    @property
    def rows(self) -> list[tuple[CircuitFacts, DirectionFacts]]:
        return [(circuit, each) for circuit in self.circuits for each in circuit.directions]
