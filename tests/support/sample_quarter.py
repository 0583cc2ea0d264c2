"""Made-up passes, written into a store in bulk, for tests and benchmarks of the report."""

from zoneinfo import ZoneInfo

import numpy as np
from site_files import POST, circuits, load

from trackwatch.daemon.common.records import PassRecord
from trackwatch.daemon.outputs.reports.period import quarter_period
from trackwatch.daemon.store import rows
from trackwatch.daemon.store.database import transaction
from trackwatch.models.passes.result import Method, PassResult, Verdict, judge

KYIV = ZoneInfo("Europe/Kyiv")
Q4 = quarter_period("2025Q4", KYIV)
HOUR_S, DAY_S = 3600, 86_400


def site_of(folder, *names, more=""):
    return load(folder, POST + circuits(*names) + more)


def add_passes(store, setup, currents_a, times_s=None, **fields):
    """One for each current, judged with 6 % of uncertainty. None is a pass not measured."""
    if times_s is None:
        times_s = Q4.start_s + DAY_S + 600 * np.arange(len(currents_a))
    values = [
        _pass(setup, float(time_s), current_a) | fields
        for time_s, current_a in zip(times_s, currents_a, strict=True)
    ]
    store.commit([PassRecord(rows.build(PassResult, values[0]), setup, {}, {})])
    db = store.db
    last_id, settings_id = db.execute("SELECT max(id), settings_id FROM passes").fetchone()
    columns = {row[1] for row in db.execute("PRAGMA table_info(passes)")}
    values = [_as_row(each, columns) for each in values]
    names = ["id", "settings_id", *values[0]]
    with transaction(db):
        db.executemany(
            f"INSERT INTO passes ({', '.join(names)}) VALUES ({', '.join('?' * len(names))})",
            [(n, settings_id, *row.values()) for n, row in enumerate(values[1:], last_id + 1)],
        )


def add_hours(store, circuit, start_s, stop_s):
    with transaction(store.db):
        store.db.executemany(
            "INSERT INTO hourly_levels VALUES (?, ?, 3600, 0.5, 0.4, 0.6, 6.5)",
            [(circuit, hour_s) for hour_s in range(int(start_s), int(stop_s), HOUR_S)],
        )


def _as_row(values, columns):
    extra = {name: value for name, value in values.items() if name not in columns}
    return {name: values[name] for name in values if name in columns} | {
        "extra": rows.to_json(extra)
    }


def _pass(setup, time_s, current_a):
    known = current_a is not None
    return {
        "circuit": setup.name,
        "time_s": time_s,
        "direction": "forward",
        "method": Method.FIT,
        "verdict": judge(current_a, 0.06 * current_a, setup.limits)
        if known
        else Verdict.NOT_MEASURED,
        "reason": None if known else "too_few_pulses",
        "norm_a": setup.limits.als_min_a,
        "als_current_a": current_a,
        "als_uncertainty_a": 0.06 * current_a if known else None,
        "als_random_a": 0.02 * current_a if known else None,
        "als_wet_a": 0.9 * current_a if known else None,
        "als_wet_uncertainty_a": 0.07 * current_a if known else None,
        "witness": "agrees" if known else None,
        "first_gap_s": 0.12 + time_s % 7 / 1000,
        "timing_resolution_s": 0.02,
        "zone_m": 40 + time_s % 13,
        "zone_uncertainty_m": 3.4,
    }
