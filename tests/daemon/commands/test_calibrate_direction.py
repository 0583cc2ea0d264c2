"""The direction of a measurement for which none is given."""

import pytest
from desk_post import DeskPost
from in_process import edit
from sample_records import T0, a_pass

from trackwatch.daemon.processing.calibration import TrackMeasurement, calibrate
from trackwatch.daemon.site.loader import load_site
from trackwatch.daemon.store.opening import post_record
from trackwatch.daemon.store.passes import add_pass
from trackwatch.models.circuit import Direction


def test_a_circuit_that_is_wired_in_reverse_only(tmp_path):
    post = DeskPost(tmp_path)
    assert post.measure(0, 2.4)["direction"] == "forward"
    edit(post.site, '7P.u_bm"', '7P.u_bm_reverse"')
    edit(post.site, '7P.code_relay"', '7P.code_relay_reverse"')
    assert post.measure(1, 2.4)["direction"] == "reverse"
    assert post.measure(2, 2.4, "--direction", "forward")["direction"] == "forward"


@pytest.mark.parametrize(
    ("trains", "chosen"),
    [(["reverse"], "reverse"), (["reverse", "forward"], "forward"), ([], "forward")],
)
def test_with_no_devices_the_stored_trains_tell(tmp_path, trains, chosen):
    with post_record(load_site(DeskPost(tmp_path).site), create=True) as db:
        for number, way in enumerate(trains):
            add_pass(db, a_pass(time_s=T0 + 60 * number, direction=Direction(way)), "Test")
        record = calibrate(db, a_pass().setup, TrackMeasurement(2.4, T0 + 600, "Koval"), T0 + 600)
    assert record.direction == chosen
