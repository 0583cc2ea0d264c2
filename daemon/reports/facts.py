"""All that a report states, before any wording. Field names are those of the JSON report."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

from trackwatch.daemon.reports.period import Period
from trackwatch.daemon.store.calibrations import CalibrationRecord
from trackwatch.models.arrays import Floats
from trackwatch.models.circuit import Direction
from trackwatch.models.compliance import WORST_FIRST, Decision, worst
from trackwatch.models.diagnosis.finding import Kind
from trackwatch.models.passes.result import Method, Verdict, Witness
from trackwatch.models.setup import Limits

T = TypeVar("T")
# More than the error of binary fractions, and less than any digit that is printed.
HAIR = 1e-9


@dataclass(frozen=True)
class Current:
    """With its 95 % half-width, and the limits that were in force for it."""

    amperes: float
    uncertainty_a: float
    limits: Limits


@dataclass(frozen=True)
class Estimate:
    value: float
    uncertainty: float | None

    def is_outside(self, least: float, greatest: float) -> bool:
        """With its whole interval."""
        return max(least - self.value, self.value - greatest) > (self.uncertainty or 0) + HAIR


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
class DirectionFacts:
    """`limits` are those of the latest pass, or the site file's if there was none."""

    direction: Direction
    decision: Decision
    limits: Limits | None
    passes: Mapping[Verdict, int]
    reasons: Mapping[str, int]
    witnesses: Mapping[Witness, int]
    currents: Spread[Current] | None
    wet_currents: Spread[Current] | None
    first_gap_s: Spread[Estimate] | None
    zone_m: Spread[Estimate] | None
    trend: Trend | None
    calibration: CalibrationRecord | None

    @property
    def calibrated_s(self) -> float | None:
        return self.calibration.time_s if self.calibration else None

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
        """Each norm that passes were held to, in turn; failing any, the one that stood ready."""
        if self.trend:
            return list(dict.fromkeys(norm_a for _, norm_a in self.trend.norms))
        return [self.limits.als_min_a] if self.limits else []


@dataclass(frozen=True)
class SettingsUsed:
    """`values` are by the keys of the site file."""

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
    settings: tuple[SettingsUsed, ...]
    alarms: tuple[AlarmTally, ...]

    @property
    def verdict(self) -> Verdict:
        return worst(each.decision.verdict for each in self.directions)


@dataclass(frozen=True)
class Facts:
    post: str
    period: Period
    made_s: float
    version: str
    circuits: tuple[CircuitFacts, ...]
    alarms: tuple[AlarmTally, ...]
    calibrations: tuple[CalibrationRecord, ...]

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
