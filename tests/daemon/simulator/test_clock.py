import pytest

from trackwatch.daemon.simulator.clock import PostClock


@pytest.mark.parametrize(
    ("requests_s", "post_s"),
    [
        pytest.param([100, 100.5, 101.5, 160], 60, id="a watcher who comes back"),
        pytest.param([100, 100.1, 160, 160.5], 0.5, id="a probe and then a watcher"),
        pytest.param([100, 110, 120, 130, 140, 150], 20, id="a slow poller"),
    ],
)
def test_time_runs_from_when_somebody_watches(requests_s, post_s):
    clock = PostClock()
    assert [clock.request_s(now_s) for now_s in requests_s][-1] == post_s
