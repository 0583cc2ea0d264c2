"""The demo's simulated past."""

from datetime import datetime

import numpy as np
import pytest
from served_post import open_store
from site_files import load

from trackwatch.daemon.processing.alarms.operator_actions import list_alarms
from trackwatch.daemon.simulator.demo import demo_site_text
from trackwatch.daemon.simulator.demo.past_writer import write_past
from trackwatch.daemon.simulator.demo.server import DEMO_SCENARIO
from trackwatch.daemon.simulator.post import SimulatedPost
from trackwatch.daemon.store.calibrations import read_calibrations
from trackwatch.daemon.store.levels.history import monitored_share
from trackwatch.daemon.store.passes import page_of_passes, read_pass
from trackwatch.models.passes.result import Verdict


def test_the_past_agrees_with_the_live_post_even_as_a_quarter_begins(tmp_path):
    site = load(tmp_path, demo_site_text(5020, "data"))
    now_s = datetime(2027, 4, 1, 0, 5, tzinfo=site.post.zone).timestamp()
    quarter, post = write_past(site, now_s), SimulatedPost(site, DEMO_SCENARIO)
    assert quarter.label == "2027Q1"
    circuits = post.solved(0, 100)
    with open_store(site) as store:
        db = store.db
        for setup in site.circuits:
            latest, *earlier = page_of_passes(db, circuit=setup.name, limit=-1)
            (live,) = circuits[setup.name].truths()
            assert latest.result.time_s < now_s
            assert latest.result.als_current_a == pytest.approx(live.als_current_a, rel=0.15)
            assert read_pass(db, latest.id).fitted
            if live.zone_m > 1:
                zone_m = np.median([each.result.zone_m or 0 for each in earlier])
                assert zone_m == pytest.approx(live.zone_m, rel=0.2)
            was_low = any(each.result.verdict is Verdict.LOW for each in earlier)
            assert was_low == (setup.name == "2P")
        assert 0.98 < monitored_share(db, ["1P"], quarter.start_s, quarter.stop_s)["1P"] < 0.999
        alarms = list_alarms(db)
        assert {alarm.kind for alarm in alarms} == {"als_low", "code_timing", "device_offline"}
        assert not any(alarm.is_open for alarm in alarms)
        assert [record.author for record in read_calibrations(db)] == ["Simulator"]
