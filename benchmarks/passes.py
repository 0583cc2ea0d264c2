"""Accuracy and cost of the fit to U_BM alone, on simulated plain track, beside the fixed method.

make benchmark NAME=passes ARGS="[PASSES]"
Each row has PASSES passes (100 by default), each on its own random circuit. It exits with 1 if a
target is missed.
"""

import sys
import time
from dataclasses import dataclass, replace

import numpy as np
from pass_cases import KINDS, Pass, passes

from trackwatch.models.passes.analysis import analyse
from trackwatch.models.passes.fixed import nominal_k_per
from trackwatch.models.passes.result import Verdict

# The least share measured, and the greatest median error and 95th percentile, in per cent.
TARGETS = {
    "Whole trains, 20 to 70 km/h": (90, 2, 5),
    "One moving shunt": (90, 2, 7.5),
    "Parts up to 10 % off nominal": (90, 3, 7.5),
    "100 to 160 km/h": (70, 3, 7.5),
}
LEAST_HELD, WIDEST_HALF_WIDTH, MOST_CPU_MS = 90, 10, 60
# Apart from the seeds that the tests use.
FIRST_SEED = 50_000


@dataclass(frozen=True)
class Outcome:
    """Errors and half-widths are per cent of the true current, and NaN if it was not measured."""

    error: float
    half_width: float
    fixed_error: float
    zone_error_m: float
    falsely_ok: bool
    cpu_ms: float


def outcome_of(seen: Pass) -> Outcome:
    setup, truth = seen.setup, seen.truth
    started_s = time.process_time()
    result = analyse(setup, seen.entry).result
    cpu_ms = 1000 * (time.process_time() - started_s)
    fixed = analyse(replace(setup, k_per=nominal_k_per(setup, truth.direction)), seen.entry).result
    fit_share, half_width, fixed_share = (
        100 * (amperes or np.nan) / truth.als_current_a
        for amperes in (result.als_current_a, result.als_uncertainty_a, fixed.als_current_a)
    )
    return Outcome(
        error=abs(fit_share - 100),
        half_width=half_width,
        fixed_error=abs(fixed_share - 100),
        zone_error_m=np.nan if result.zone_m is None else abs(result.zone_m - truth.zone_m),
        falsely_ok=result.verdict is Verdict.OK and truth.als_current_a < 0.95 * result.norm_a,
        cpu_ms=cpu_ms,
    )


def report(kind: str, outcomes: list[Outcome]) -> bool:
    """Print the kind's row, and return whether it meets its targets."""
    errors, half_widths, fixed, zones_m, falsely_ok, cpu_ms = np.array(
        [list(vars(outcome).values()) for outcome in outcomes]
    ).T
    measured = np.isfinite(errors)
    share = 100 * measured.mean()
    median, worst = np.percentile(errors[measured], [50, 95])
    held = 100 * np.mean(errors[measured] <= half_widths[measured])
    half_width, cpu = np.nanmedian(half_widths), np.median(cpu_ms)
    print(
        f"| {kind} | {share:.0f} % | {median:.1f} % | {worst:.1f} % | {held:.0f} % "
        f"| {half_width:.1f} % | {falsely_ok.sum():.0f} | {np.nanmedian(zones_m):.1f} m "
        f"| {cpu:.0f} ms | {np.nanmedian(fixed):.0f} % | {np.nanpercentile(fixed, 95):.0f} % |",
        flush=True,
    )
    least_share, most_median, most_worst = TARGETS.get(kind, (0, np.inf, np.inf))
    accurate = share >= least_share and median <= most_median and worst <= most_worst
    honest = held >= LEAST_HELD and not falsely_ok.any()
    accurate &= half_width <= WIDEST_HALF_WIDTH or not kind.startswith("Whole trains")
    return bool(accurate and honest)


def main(count: int) -> int:
    print(
        "| Passes | Measured | Median error | 95th percentile | Interval holds | Half-width "
        "| Falsely ok | Zone error | CPU | Fixed: median | Fixed: 95th |"
    )
    print("|---" * 11 + "|")
    missed, cpu_ms = [], []
    for kind in KINDS:
        outcomes = [outcome_of(seen) for seen in passes(kind, count, FIRST_SEED)]
        cpu_ms += [outcome.cpu_ms for outcome in outcomes]
        if not report(kind, outcomes):
            missed.append(kind)
    print(f"\n{len(cpu_ms)} passes, at a median of {np.median(cpu_ms):.0f} ms of CPU")
    if np.median(cpu_ms) > MOST_CPU_MS:
        missed.append("CPU")
    print("Missed: " + "; ".join(missed) if missed else "Every target is met")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 100))
