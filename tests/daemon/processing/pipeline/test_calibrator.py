"""Seeded histories of repairs, faults, measurements and restarts, on an imperfect post."""

from dataclasses import replace

import numpy as np
import pytest
from sample_records import T0, a_pass

from trackwatch.daemon.common.records import PassRecord
from trackwatch.daemon.processing.calibration import Calibrator, TrackMeasurement, calibrate
from trackwatch.daemon.store.calibrations import CalibrationRecord
from trackwatch.daemon.store.store import Store
from trackwatch.models.passes.result import Method

SETUP = replace(a_pass().setup, k_per=1.0)
# These are farther apart than a pass's uncertainty, which could not tell a smaller repair.
TRUE_CURRENTS_A = (1.3, 1.7, 2.4, 3.2)


def train(setup, time_s, reading_a):
    factor = setup.calibrations[0].factor if setup.calibrations else None
    current_a = reading_a * (factor or 1)
    figures = {"als_current_a": current_a, "als_uncertainty_a": 0.08 * current_a}
    figures |= {"als_random_a": 0.02 * current_a, "calibration_factor": factor}
    result = a_pass(time_s=time_s, method=Method.FIXED, k_per=1.0, **figures).result
    return PassRecord(result, setup, {}, {})


@pytest.mark.parametrize("seed", [*range(5), 76])
def test_no_history_makes_a_current_read_higher_than_it_is(seed):
    rng = np.random.default_rng(seed)
    gain, true_a, last_train_a, corrected = rng.uniform(0.95, 1.05), 2.4, None, 0
    with Store.in_memory("Test") as store:
        calibrator = Calibrator(store.db, [SETUP])
        for step, event in enumerate(rng.choice(["train", "change", "measure", "restart"], 60)):
            time_s = T0 + 1200 * step
            if event == "change":
                # A repair that is undone exactly, with no train between, looks like a wrong scale.
                true_a = float(rng.choice([a for a in TRUE_CURRENTS_A if a != last_train_a]))
            elif event == "measure":
                calibrate(store.db, SETUP, TrackMeasurement(true_a, time_s, "Koval"), time_s)
            elif event == "restart":
                calibrator = Calibrator(store.db, [SETUP])
            else:
                calibrator.review(time_s)
                reading_a, last_train_a = true_a * gain * rng.normal(1, 0.005), true_a
                record = train(calibrator.setup("7P", time_s), time_s, reading_a)
                if calibrator.follow(record):
                    record = train(calibrator.setup("7P", time_s), time_s, reading_a)
                news = [each for each in calibrator.take() if isinstance(each, CalibrationRecord)]
                store.commit([*news, record])
                assert record.result.als_current_a < 1.08 * true_a, (step, calibrator.records)
                corrected += record.result.calibration_factor is not None
    assert corrected
