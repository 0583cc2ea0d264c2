"""What a real InfluxDB would not take is an alarm, and can be sent again."""

import pytest
from forwarding import forwarding, queue, wait_until_empty
from in_process import command, printed
from sample_records import T0, a_health, a_pass, an_alarm, summaries
from site_files import BARE, write
from tools import wait_for
from tsdb import Influxd

from trackwatch.daemon.outputs.status import Status
from trackwatch.daemon.service.housekeeping import Housekeeping
from trackwatch.daemon.site.loader import load_site
from trackwatch.daemon.store.lock import data_lock


@pytest.fixture
def server(tmp_path):
    with Influxd(tmp_path) as server:
        yield server


@pytest.fixture
def site(tmp_path, server):
    return write(tmp_path, f'{BARE}[influxdb]\nurl = "{server.url}"\nbacklog_alarm_s = 1\n')


def housekeeping(site, forwarder):
    status = Status(load_site(site))
    status.forwarder = forwarder
    return Housekeeping(status, lambda: T0)


def test_a_servers_limit_of_series_is_an_alarm_and_loses_nothing(site, server, tmp_path):
    server.max_series = 2
    queue(tmp_path / "data", [a_pass(f"c{number}") for number in range(5)])
    with forwarding(tmp_path / "data", server.start().url) as forwarder:
        jobs = housekeeping(site, forwarder)
        wait_for(lambda: forwarder.status().last_error)
        (alarm,) = wait_for(lambda: list(jobs.watch_backlog(None)))
        assert alarm.present
        assert "max-series-per-database" in alarm.evidence["cause"]
        server.stop()
        server.max_series = 100
        server.start()
        wait_until_empty(tmp_path / "data")
    assert (forwarder.status().set_aside, len(server.values("pass", "als_current_a"))) == (0, 5)


def test_refused_points_are_an_alarm_and_are_sent_again(site, server, tmp_path):
    server.start().query("CREATE DATABASE trackwatch")
    server.post("/write", b'pass als_current_a="x" %d' % T0, db="trackwatch", precision="s")
    queue(
        tmp_path / "data", [a_pass(), a_pass(time_s=T0 + 60), an_alarm(), a_health(), summaries()]
    )
    with forwarding(tmp_path / "data", server.url) as forwarder:
        wait_until_empty(tmp_path / "data")
    jobs = housekeeping(site, forwarder)
    (alarm,) = jobs.watch_refusals(None)
    assert (alarm.kind, alarm.evidence["points"]) == ("influx_refused", 2)
    assert not list(jobs.watch_refusals(None))
    refused = command("resend", site)
    assert refused.status == 1
    assert "field type conflict" in refused.stderr

    server.query("DROP DATABASE trackwatch")
    assert printed("resend", site, "--from", T0 + 30)[0]["delivered"] == 1
    assert printed("resend", site) == [{"queued": 5, "delivered": 5, "set_aside": 0}]
    assert len(server.values("pass", "als_current_a")) == 2


def test_records_stay_queued_while_the_server_is_down_or_the_daemon_runs(site, tmp_path):
    assert command("resend", site).status == 2
    queue(tmp_path / "data", [a_pass()])
    down = command("resend", site)
    assert down.status == 1
    assert "Connection refused" in down.stderr
    with data_lock(tmp_path / "data"):
        assert printed("resend", site) == [{"queued": 1, "delivered": None, "set_aside": None}]
