"""The store's costs. It needs 1 GB in the temporary folder.

make benchmark NAME=storage
"""

import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
from sample_records import T0, a_pass, summaries

from trackwatch.daemon.outputs.influx.line_protocol import Dialect, LineWriter
from trackwatch.daemon.store import passes
from trackwatch.daemon.store.database import transaction
from trackwatch.daemon.store.levels import history
from trackwatch.daemon.store.levels.summaries import find_summary
from trackwatch.daemon.store.store import Store

QUARTER_S = 90 * 86_400
REPORT_COLUMNS = [
    "time_s",
    "direction",
    "verdict",
    "als_current_a",
    "als_uncertainty_a",
    "first_gap_s",
    "zone_m",
    "settings_id",
]


def timed(label: str, work: Callable[[], object], times: int = 1) -> None:
    start_s = time.process_time()
    work()
    print(f"{label}: {(time.process_time() - start_s) * 1000 / times:.1f} ms of CPU")


def size_bytes(store: Store) -> int:
    store.db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    return store.path.stat().st_size


def six_hours_of_summaries(store: Store) -> None:
    names, periods = [f"{number}П" for number in range(1000)], 6 * 360
    volts = np.random.default_rng(1).uniform(0.4, 0.9, (1, len(names)))
    one = replace(summaries(names, volts=volts), u_generator_v=10 * volts)

    def commit_all() -> None:
        for number in range(periods):
            store.commit([replace(one, start_s=one.start_s + 10 * number)])

    written = psutil.Process().io_counters().write_chars
    timed("Commit a summary of 1,000 circuits, roll-ups included", commit_all, periods)
    written = psutil.Process().io_counters().write_chars - written
    print(f"  kept {size_bytes(store) / periods:.0f} bytes, wrote {written / periods:.0f}")
    writer = LineWriter("Test", Dialect.INFLUX_1)
    timed(
        "Read it back and build its lines",
        lambda: [len(writer.lines(find_summary(store.db, n + 1))) for n in range(100)],
        100,
    )
    timed("History of six hours", lambda: history.level_history(store.db, "7П", T0, T0 + 21_600))


def a_quarter_of_passes(store: Store) -> None:
    """Copies of one pass, added in order of time so that the pages lie as they would at a post."""
    names = [f"{number}П" for number in range(200)]
    columns = store.db.execute("PRAGMA table_info(passes)").fetchall()
    numbers = [name for _, name, kind, *_ in columns[2:] if kind == "REAL" and name != "free_v"]
    store.commit([a_pass(name, code="green", **dict.fromkeys(numbers, 1.23)) for name in names])
    copied = ", ".join(column[1] for column in columns[3:])
    with transaction(store.db):
        store.db.execute("CREATE TEMP TABLE first AS SELECT * FROM passes")
        store.db.executemany(
            f"INSERT INTO passes SELECT circuit, time_s + 864 * ?1, id + 200 * ?1, {copied}"
            " FROM first",
            [(train,) for train in range(1, 9000)],
        )
    print(f"1.8 million passes: {size_bytes(store) / 1.8e6:.0f} bytes each, without traces")
    with transaction(store.db):
        store.db.executemany(
            "INSERT INTO hourly_levels SELECT circuit, ?, 3600, 0.5, 0.4, 0.6, 6.5 FROM first",
            [(T0 + hour_s,) for hour_s in range(0, QUARTER_S, 3600)],
        )
    db, span = store.db, (T0, T0 + QUARTER_S)
    timed(
        "Read eight columns of them all",
        lambda: [len(passes.pass_columns(db, name, *span, REPORT_COLUMNS)) for name in names],
    )
    timed("A page from the middle", lambda: passes.page_of_passes(db, after_id=900_000))
    timed("Each circuit's latest pass", store.latest_passes)
    timed("Share monitored, 200 circuits", lambda: history.monitored_share(db, names, *span))
    timed("History of a quarter", lambda: history.level_history(db, "7П", *span))


if __name__ == "__main__":
    for measure in (six_hours_of_summaries, a_quarter_of_passes):
        with (
            tempfile.TemporaryDirectory() as folder,
            Store.open(Path(folder), "Test", outbox=True) as opened,
        ):
            measure(opened)
