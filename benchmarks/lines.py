"""Accuracy and cost of the estimate on whole simulated lines, with every effect of real track.

make benchmark NAME=lines ARGS="[LINES]"
Each row has LINES lines of four circuits (50 by default). It exits with 1 if a target is missed.
"""

import sys
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

import numpy as np
from pass_cases import ARRIVING, EVERYTHING, VOLTS, Pass, calibrated_by, line_passes, wired

from trackwatch.daemon.simulator.faults import Cause, Fault
from trackwatch.daemon.simulator.random_lines import random_line
from trackwatch.models.errors import ImpossibleInputError
from trackwatch.models.passes.analysis import analyse
from trackwatch.models.passes.result import PassResult, Verdict, Witness

# Apart from the seeds that the tests use.
FIRST_SEED = 80_000
LEAST_HELD, MOST_CPU_MS = 90, 60
# No pass under this current may be called ok once a bond has gone bad at 50 Hz.
UNSAFE_A = 1.85
# The least share measured; the greatest median error, 95th percentile and half-width, in per cent.
SENT = {50: (98, 4, 11, 16), 25: (98, 5, 14, 21)}
CALIBRATED = (98, 1.5, 6, 9)
U_BM_ALONE = {50: (50, np.inf, np.inf, 20), 25: (40, np.inf, np.inf, 30)}

Outcome = tuple[PassResult, Pass, float]


def outcome(seen: Pass) -> Outcome:
    started_s = time.process_time()
    result = analyse(seen.setup, seen.entry).result
    return result, seen, 1000 * (time.process_time() - started_s)


def one_line(seed: int, hz: int, jointless: bool, rows: dict, bonds: dict) -> None:
    line = random_line(
        seed, hz, jointless=jointless, current_a=(1.2, 3.4) if hz == 50 else (1, 2.6)
    )
    track = f"{'Jointless' if jointless else 'Jointed'}, {hz} Hz"
    passes = line_passes(line, 0)
    for seen in passes:
        rows[track, "All signals", SENT[hz]].append(outcome(seen))
        rows[track, "Sent volts alone", None].append(outcome(wired(seen, VOLTS)))
        if jointless:
            rows[track, "U_BM alone", U_BM_ALONE[hz]].append(outcome(wired(seen, ARRIVING)))
    setups = {}
    for seen in passes:
        with suppress(ImpossibleInputError):
            setups[seen.setup.name] = calibrated_by(seen)
    for seen in line_passes(line, 1):
        later = replace(seen, setup=setups.get(seen.setup.name, seen.setup))
        target = CALIBRATED if hz == 50 else None
        rows[track, "All, calibrated once, in other weather", target].append(outcome(later))
    rng, faults = np.random.default_rng([seed, 30]), []
    # Every second circuit, so that no bond lies in another faulty circuit's path.
    for at, cause in zip((seed % 2, 2 + seed % 2), (Cause.BAD_BOND, Cause.BAD_LEAD), strict=True):
        place = rng.uniform(0, 1) if cause is Cause.BAD_BOND else at % 2
        faults.append((line.names[at], Fault(cause, size=rng.uniform(0.1, 0.4), place=place)))
    for seen in line_passes(line, 2, faults=faults):
        if seen.setup.name in dict(faults).keys() & setups.keys():
            seen = replace(seen, setup=setups[seen.setup.name])
            for name, signals in (("All signals", EVERYTHING), ("Sent volts alone", VOLTS)):
                bonds[track, name].append(outcome(wired(seen, signals)))


def accuracy_row(track: str, wiring: str, target: tuple | None, outcomes: list[Outcome]) -> bool:
    """Print the row, and return whether it meets its targets."""
    measured = [(result, seen.truth) for result, seen, _ in outcomes if result.als_current_a]
    errors, half_widths = (
        np.array(
            [
                np.array([abs(r.als_current_a - t.als_current_a), r.als_uncertainty_a])
                / t.als_current_a
                for r, t in measured
            ]
        ).T
        * 100
    )
    share, held = 100 * len(measured) / len(outcomes), 100 * np.mean(errors <= half_widths)
    figures = (*np.percentile(errors, [50, 95]), np.median(half_widths))
    falsely_ok = sum(r.verdict is Verdict.OK and t.als_current_a < r.norm_a for r, t in measured)
    false_alarms = sum(r.witness is Witness.DISAGREES for r, _ in measured)
    cpu_ms = np.median([each[2] for each in outcomes])
    print(
        f"| {track} | {wiring} | {share:.0f} % | {figures[0]:.1f} / {figures[1]:.1f} % "
        f"| {figures[2]:.1f} % | {held:.0f} % | {falsely_ok} | {false_alarms} | {cpu_ms:.0f} ms |",
        flush=True,
    )
    least_share, *most = target or (0, np.inf, np.inf, np.inf)
    accurate = share >= least_share and all(np.less_equal(figures, most))
    honest = held >= LEAST_HELD and not falsely_ok and not false_alarms
    return bool(accurate and honest and cpu_ms <= MOST_CPU_MS)


def bond_row(track: str, wiring: str, outcomes: list[Outcome]) -> bool:
    found = np.mean([result.witness is Witness.DISAGREES for result, _, _ in outcomes])
    unsafe = [r for r, seen, _ in outcomes if seen.truth.als_current_a < UNSAFE_A / 2 * r.norm_a]
    called_ok = sum(result.verdict is Verdict.OK for result in unsafe)
    print(f"| {track} | {wiring} | {100 * found:.0f} % | {len(unsafe)} | {called_ok} |")
    return not called_ok or "25 Hz" in track


def main(count: int) -> int:
    rows, bonds = defaultdict(list), defaultdict(list)
    kinds = [(hz, jointless) for hz in (50, 25) for jointless in (True, False)]
    for number, kind in enumerate(kinds):
        for seed in range(count):
            one_line(FIRST_SEED + number * count + seed, *kind, rows, bonds)
    print(
        "| Track | Wired | Measured | Median / 95th error | Half-width | Interval holds "
        "| Falsely ok | False disagreements | CPU |\n" + "|---" * 9 + "|"
    )
    missed = [key[:2] for key, outcomes in rows.items() if not accuracy_row(*key, outcomes)]
    print("\n| Track | Wired | Bonds found | Under the norm | Called ok |\n" + "|---" * 5 + "|")
    missed += [(*key, "bond") for key, outcomes in bonds.items() if not bond_row(*key, outcomes)]
    print("\nMissed: " + "; ".join(map(", ".join, missed)) if missed else "\nEvery target is met")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 50))
