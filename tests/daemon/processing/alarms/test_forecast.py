from datetime import date, timedelta

import numpy as np
import pytest
from sample_records import a_pass, summaries
from site_files import BARE, load

from trackwatch.daemon.processing.alarms.forecast import forecasts
from trackwatch.daemon.processing.alarms.wording import describe
from trackwatch.daemon.store.store import Store
from trackwatch.models.diagnosis.finding import Kind

DAY_S, DAYS = 86_400, 60
TODAY, TODAY_S = date(2026, 10, 3), 1_790_985_600
AGES = np.arange(-DAYS, 0) + 0.5
RNG = np.random.default_rng(0)
RAIN = np.where(RNG.random(DAYS) < 0.3, RNG.uniform(0.8, 1, DAYS), 1) * RNG.normal(1, 0.004, DAYS)


def outlook(tmp_path, records, settings=""):
    with Store.in_memory("Test") as store:
        store.commit(records)
        with store.reading() as db:
            (findings,) = forecasts(db, load(tmp_path, BARE + settings), TODAY_S + 3600)
    return {finding.kind: finding for finding in findings}


def passes(currents_a, factors=(None,) * DAYS):
    return [
        a_pass(time_s=TODAY_S + age * DAY_S, als_current_a=float(amps), calibration_factor=factor)
        for age, amps, factor in zip(AGES[::-1], currents_a[::-1], factors[::-1], strict=False)
    ]


def days_until(finding):
    return (date.fromisoformat(finding.evidence["due_date"]) - TODAY) / timedelta(1)


def test_a_falling_current_gives_the_date_of_the_norm_despite_rain(tmp_path):
    warning = outlook(tmp_path, passes((2.3 - 0.01 * AGES) * RAIN))[Kind.ALS_TREND]
    assert warning.present
    assert days_until(warning) == pytest.approx(30, abs=4)
    message = describe(warning.kind, warning.evidence, "7P", "ru").message
    assert f"2,00 А примерно {warning.evidence['due_date']}" in message


@pytest.mark.parametrize(("now_v", "per_day_v", "days"), [(0.48, -0.003, 26), (0.8, 0.004, 24)])
def test_a_level_that_drifts_either_way(tmp_path, now_v, per_day_v, days):
    # The sample's greatest reading is 0.125 V over its mean.
    records = [
        summaries(start_s=TODAY_S + age * DAY_S, volts=(now_v + per_day_v * age) * rain - 0.125)
        for age, rain in zip(AGES, RAIN, strict=True)
    ]
    warning = outlook(tmp_path, records, "level_max_v = 0.896\n")[Kind.LEVEL_TREND]
    assert days_until(warning) == pytest.approx(days, abs=4)


@pytest.mark.parametrize(
    "currents_a",
    [2.3 * RAIN, (3.5 - 0.005 * AGES) * RAIN, np.where(AGES < -3, 2.1 - 0.01 * AGES, 3.2)],
    ids=["weather", "far off", "mended"],
)
def test_no_near_trend_clears_the_warning(tmp_path, currents_a):
    assert not outlook(tmp_path, passes(currents_a))[Kind.ALS_TREND].present


def test_a_new_regulation_is_not_a_trend(tmp_path):
    for day in range(5, DAYS, 9):
        findings = outlook(tmp_path, passes(np.where(-day > AGES, 3, 2.2) * RAIN))
        assert not any(finding.present for finding in findings.values())


def test_calibrations_are_not_a_trend(tmp_path):
    factors = (1 - 0.004 * AGES).tolist()
    records = passes(2.2 * np.array(factors), factors)
    assert not outlook(tmp_path, records)[Kind.ALS_TREND].present


def test_a_short_history_says_nothing(tmp_path):
    assert outlook(tmp_path, passes(np.linspace(3, 2.1, 10))) == {}


def test_warnings_can_be_switched_off(tmp_path):
    findings = outlook(tmp_path, passes(2.3 - 0.01 * AGES), "warning_days = 0\n")
    assert not findings[Kind.ALS_TREND].present
