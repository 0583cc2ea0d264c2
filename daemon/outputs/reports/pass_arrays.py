"""One circuit's passes as arrays, and the figures that a report draws from them."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from trackwatch.daemon.outputs.reports.facts import Current, Estimate, Spread, Trend
from trackwatch.daemon.outputs.reports.period import Period
from trackwatch.daemon.store.database import Database
from trackwatch.daemon.store.passes import pass_columns
from trackwatch.models.arrays import Flags, Floats
from trackwatch.models.compliance import OUTSIDE, PassVerdicts, median_current_a
from trackwatch.models.passes.result import Verdict, Witness, judge
from trackwatch.models.setup import Limits

# This gives a span for each day of the longest quarter.
_TREND_SPANS = 92
# About the widest uncertainty that a current has without a calibration.
_UNCALIBRATED_SHARE = 0.2
# The columns of text, each with room for its longest word.
_WORDS = {"direction": "U8", "verdict": "U12", "reason": "U32", "witness": "U12"}


@dataclass(frozen=True)
class PassArrays:
    """Columns of the store, oldest first. An unknown number is NaN."""

    time_s: Floats
    direction: NDArray[np.str_]
    verdict: NDArray[np.str_]
    reason: NDArray[np.str_]
    witness: NDArray[np.str_]
    settings_id: Floats
    norm_a: Floats
    als_current_a: Floats
    als_uncertainty_a: Floats
    als_random_a: Floats
    als_wet_a: Floats
    als_wet_uncertainty_a: Floats
    first_gap_s: Floats
    timing_resolution_s: Floats
    zone_m: Floats
    zone_uncertainty_m: Floats
    ballast_ohm_km: Floats
    ballast_least_ohm_km: Floats
    ballast_greatest_ohm_km: Floats
    bond_not_excluded: Floats
    calibration_factor: Floats
    calibration_time_s: Floats

    @classmethod
    def read(cls, db: Database, circuit: str, start_s: float, stop_s: float) -> Self:
        names = [field.name for field in fields(cls)]
        found = pass_columns(db, circuit, start_s, stop_s, names)
        kinds = [(name, _WORDS.get(name, float)) for name in names]
        table = np.array(found, dtype=kinds)
        return cls(*(np.ascontiguousarray(table[name]) for name in names))

    def __len__(self) -> int:
        return len(self.time_s)

    def where(self, chosen: Flags) -> Self:
        if chosen.all():
            return self
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def measured(self) -> Self:
        return self.where((self.verdict != Verdict.NOT_MEASURED) & ~np.isnan(self.als_current_a))

    def verdicts(self, limits: Mapping[int, Limits], withdrawn_s: Sequence[float]) -> PassVerdicts:
        """The passes for the decision rule. `withdrawn_s` are the times of withdrawn calibrations.

        A pass that one of those corrected is doubtful, unless the correction made no difference.
        """
        verdict = self.verdict.copy()
        for index in np.flatnonzero(np.isin(self.calibration_time_s, withdrawn_s)):
            current_a = self.als_current_a[index] / self.calibration_factor[index]
            held_to = limits[int(self.settings_id[index])]
            without = judge(current_a, _UNCALIBRATED_SHARE * current_a, held_to)
            if verdict[index] not in (without, Verdict.NOT_MEASURED):
                verdict[index] = Verdict.UNCERTAIN
        suspect = (self.als_current_a < self.norm_a) | (self.witness == Witness.DISAGREES)
        return PassVerdicts(self.time_s, verdict, self.reason, suspect)

    def by_verdict(self) -> dict[Verdict, int]:
        return {verdict: int((self.verdict == verdict).sum()) for verdict in Verdict}

    def by_witness(self) -> dict[Witness, int]:
        return {witness: int((self.witness == witness).sum()) for witness in Witness}

    def by_reason(self) -> dict[str, int]:
        """Why passes were not measured, the commonest cause first."""
        reasons = self.reason[(self.verdict == Verdict.NOT_MEASURED) & (self.reason != str(None))]
        return dict(Counter(reasons.tolist()).most_common())


def currents(measured: PassArrays, limits: Mapping[int, Limits]) -> Spread[Current]:
    """The least, median and greatest current. `limits` are by the id of the settings."""
    current_a, uncertainty_a = measured.als_current_a, np.nan_to_num(measured.als_uncertainty_a)

    def of_pass(index: np.intp) -> Current:
        held_to = limits[int(measured.settings_id[index])]
        return Current(float(current_a[index]), float(uncertainty_a[index]), held_to)

    least, middle, greatest = map(of_pass, current_a.argsort()[[0, len(measured) // 2, -1]])
    median = median_current_a(current_a, uncertainty_a, measured.als_random_a)
    return Spread(least, Current(*median, middle.limits), greatest)


def wet_currents(measured: PassArrays, limits: Mapping[int, Limits]) -> Spread[Current] | None:
    """The currents on the wettest ballast of the design. The fixed method does not give it."""
    known = measured.where(~np.isnan(measured.als_wet_a))
    wet = replace(
        known, als_current_a=known.als_wet_a, als_uncertainty_a=known.als_wet_uncertainty_a
    )
    return currents(wet, limits) if wet else None


def spread(values: Floats, uncertainties: Floats) -> Spread[Estimate] | None:
    """The least, median and greatest value. Each is one pass, with its own uncertainty."""
    known = np.flatnonzero(~np.isnan(values))
    if not known.size:
        return None
    chosen = known[values[known].argsort()[[0, known.size // 2, -1]]]
    pairs = zip(values[chosen].tolist(), uncertainties[chosen].tolist(), strict=True)
    return Spread(*(Estimate(value, None if math.isnan(each) else each) for value, each in pairs))


def trend(measured: PassArrays, period: Period) -> Trend:
    """Group passes into spans of time. Each keeps its extremes, so a brief dip is still drawn."""
    time_s, current_a = measured.time_s, measured.als_current_a
    uncertainty_a = np.nan_to_num(measured.als_uncertainty_a)
    spans = (time_s - period.start_s) * _TREND_SPANS // (period.stop_s - period.start_s)
    _, starts, counts = np.unique(spans, return_index=True, return_counts=True)
    rising_a = current_a[np.lexsort((current_a, spans))]
    changes = np.flatnonzero(np.diff(measured.norm_a, prepend=np.nan) != 0)
    outside = np.isin(measured.verdict, OUTSIDE)
    return Trend(
        time_s=np.add.reduceat(time_s, starts) / counts,
        floor_a=np.minimum.reduceat(current_a - uncertainty_a, starts),
        least_a=rising_a[starts],
        median_a=(rising_a[starts + (counts - 1) // 2] + rising_a[starts + counts // 2]) / 2,
        greatest_a=rising_a[starts + counts - 1],
        ceiling_a=np.maximum.reduceat(current_a + uncertainty_a, starts),
        outside_norm=np.add.reduceat(outside.astype(float), starts),
        norms=tuple((float(time_s[each]), float(measured.norm_a[each])) for each in changes),
    )
