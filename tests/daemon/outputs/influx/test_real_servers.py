"""Points read back from a real InfluxDB 1.6 and a real VictoriaMetrics."""

import logging
import math
import random
import time

import pytest
from forwarding import deliver, forwarding, queue, wait_until_empty
from sample_records import T0, a_health, a_pass, an_alarm, summaries
from tools import wait_for
from tsdb import Influxd, VictoriaMetrics

from trackwatch.daemon.store.outbox import set_aside
from trackwatch.daemon.store.store import Store
from trackwatch.models.diagnosis.finding import Kind
from trackwatch.models.passes.result import Reason, Verdict

T0_MS = T0 * 1000


@pytest.fixture(params=[Influxd, VictoriaMetrics])
def server(request, tmp_path):
    with request.param(tmp_path) as server:
        yield server


@pytest.fixture
def influxd(tmp_path):
    with Influxd(tmp_path) as server:
        yield server.start()


def points(server, measurement, field, count):
    """VictoriaMetrics shows a new series only after a moment."""
    wait_for(lambda: len(server.values(measurement, field)) >= count)
    found = server.values(measurement, field)
    assert len(found) == count
    return found


def test_every_measurement_arrives_once_after_an_outage(server, tmp_path):
    queue(tmp_path, [a_pass(time_s=T0 + 0.25), an_alarm(), a_health(online=True), summaries()])
    with forwarding(tmp_path, server.url) as forwarder:
        assert wait_for(lambda: forwarder.status().last_error) == "no answer: Connection refused"
        assert forwarder.status().backlog == 4
        assert forwarder.status().backlog_age_s > 0
        server.start()
        wait_until_empty(tmp_path)
    status = forwarder.status()
    assert (status.backlog, status.backlog_age_s, status.last_error) == (0, 0, None)
    where = {"post": "Test", "circuit": "7P", "time": T0_MS}
    assert points(server, "pass", "als_current_a", 1) == [
        where | {"time": T0_MS + 250, "value": 2.41}
    ]
    assert points(server, "circuit", "u_receiver_v", 1) == [where | {"value": 0.5}]
    assert points(server, "alarm", "active", 1) == [
        where | {"kind": "als_low", "state": "raised", "severity": "high", "value": 1}
    ]
    assert points(server, "device", "online", 1) == [
        {"post": "Test", "device": "adc1", "time": T0_MS, "value": 1}
    ]


def test_compressed_points_arrive(server, tmp_path):
    record = a_pass(als_wet_a=2.2, witness="agrees", measured_from="u_code,i_code")
    deliver(tmp_path, server.start().url, [record], gzip=True)
    assert points(server, "pass", "als_wet_a", 1)[0]["value"] == 2.2
    if isinstance(server, Influxd):
        assert points(server, "pass", "measured_from", 1)[0]["value"] == "u_code,i_code"
    assert points(server, "pass", "als_current_a", 1)[0]["value"] == 2.41


def test_names_arrive_as_they_are_spelt(server, tmp_path):
    dice = random.Random(1)
    names = {"1 СП,a=b", "a\\b", "a\\\\b", 'say "7"', '"', "a\\,b", "100%s {0}", "#1", "=1+1<b>"}
    names |= {"".join(dice.choices("\\\"', =aЧ%#", k=5)) + "П" for _ in range(150)}
    post = 'Пост "Київ", a=\\b'
    records = [summaries(sorted(names))]
    records += [an_alarm(circuit=name, message=f"{name}\\") for name in names]
    assert deliver(tmp_path, server.start().url, records, post=post).set_aside == 0
    for measurement, field in [("circuit", "u_receiver_v"), ("alarm", "active")]:
        found = points(server, measurement, field, len(names))
        assert {(point["post"], point["circuit"]) for point in found} == {(post, n) for n in names}
    if isinstance(server, Influxd):
        assert {p["value"] for p in server.values("alarm", "message")} == {f"{n}\\" for n in names}


def test_what_line_protocol_cannot_say_costs_no_point(server, tmp_path):
    records = [a_pass("a\nb"), a_pass("c\\"), an_alarm(message="one\ntwo")]
    deliver(tmp_path, server.start().url, records)
    found = points(server, "pass", "norm_a", 2)
    assert {point["circuit"].rstrip() for point in found} == {"a b", "c\\"}
    points(server, "alarm", "active", 1)


def test_unknown_is_left_out_and_never_zero(server, tmp_path):
    unmeasured = {"verdict": Verdict.NOT_MEASURED, "reason": Reason.NO_CODE, "als_current_a": None}
    records = [
        a_pass(zone_m=math.inf, speed_kmh=math.nan, **unmeasured),
        summaries(["dead", "live"], volts=[math.nan, 0.5]),
    ]
    deliver(tmp_path, server.start().url, records)
    points(server, "pass", "norm_a", 1)
    shares = points(server, "circuit", "monitored_share", 2)
    assert {point["circuit"]: point["value"] for point in shares} == {"dead": 0, "live": 1}
    for field in ("u_receiver_v", "occupied"):
        assert points(server, "circuit", field, 1)[0]["circuit"] == "live"
    for field in ("als_current_a", "zone_m", "speed_kmh"):
        assert server.values("pass", field) == []
    if isinstance(server, Influxd):
        [row] = server.query("SELECT * FROM pass")
    else:
        [row] = points(server, "pass", "info", 1)
        assert server.values("pass", "verdict") == []
    assert (row["verdict"], row["reason"]) == ("not_measured", "no_code")


def test_alarms_of_one_instant_all_stay(server, tmp_path):
    alarms = [an_alarm(), an_alarm(Kind.ZONE_LONG), an_alarm(state="cleared")]
    alarms += [an_alarm(Kind.DEVICE_OFFLINE, circuit=None, device=name) for name in "ab"]
    alarms += [an_alarm(Kind.DISK_LOW, circuit=None, evidence={"norm_a": "text this time"})]
    assert deliver(tmp_path, server.start().url, alarms).set_aside == 0
    points(server, "alarm", "active", 6)


@pytest.mark.parametrize(
    "make", [Influxd, lambda folder: VictoriaMetrics(folder, "-dedup.minScrapeInterval=1ms")]
)
def test_a_resend_overwrites(make, tmp_path):
    with make(tmp_path) as server:
        server.start()
        deliver(tmp_path / "first", server.url, [a_pass(), summaries()])
        deliver(tmp_path / "again", server.url, [a_pass(), summaries(periods=2)])
        points(server, "circuit", "u_receiver_v", 2)
        points(server, "pass", "als_current_a", 1)


def test_a_wrong_password_is_reported_and_loses_nothing(tmp_path, caplog, monkeypatch):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("INFLUX_LOGIN", "post:wrong-s3cret")
    with Influxd(tmp_path, login=("post", "right-s3cret")) as server:
        queue(tmp_path, [a_pass()])
        with forwarding(tmp_path, server.start().url, token_env="INFLUX_LOGIN") as forwarder:
            error = wait_for(lambda: forwarder.status().last_error)
            assert error.startswith("HTTP 401: authorization failed (check token_env")
            assert forwarder.status().backlog == 1
            monkeypatch.setenv("INFLUX_LOGIN", "post:right-s3cret")
            wait_until_empty(tmp_path)
        points(server, "pass", "als_current_a", 1)
    assert caplog.text.count("Results are kept") == 1
    assert "s3cret" not in caplog.text


def test_a_type_conflict_sets_aside_only_its_own_rows(influxd, tmp_path):
    influxd.query("CREATE DATABASE trackwatch")
    influxd.post("/write", b'pass zone_m="far" %d' % T0, db="trackwatch", precision="s")
    records = [a_pass(f"c{n}", zone_m=48 if n in (3, 11) else None) for n in range(20)]
    status = deliver(tmp_path, influxd.url, records)
    assert (status.delivered, status.set_aside, status.last_error) == (18, 2, None)
    assert "field type conflict" in status.last_refusal
    points(influxd, "pass", "als_current_a", 18)
    with Store.open(tmp_path, "Test", outbox=True) as store:
        assert [each.line.split(",")[1] for each in set_aside(store.db)] == [
            "circuit=c3",
            "circuit=c11",
        ]


def test_expired_points_do_not_block_fresh_ones(influxd, tmp_path):
    influxd.query("CREATE DATABASE trackwatch WITH DURATION 1d NAME short")
    records = [summaries(periods=300), summaries(start_s=time.time() // 10 * 10, periods=3)]
    status = deliver(tmp_path, influxd.url, records, bucket="trackwatch/short")
    assert (status.delivered, status.set_aside) == (3, 300)
    points(influxd, "circuit", "u_receiver_v", 3)


def test_too_large_a_batch_is_halved_and_too_large_a_line_set_aside(tmp_path):
    with Influxd(tmp_path, max_body_bytes=4000) as server:
        records = [
            summaries([f"c{n}" for n in range(100)], periods=2),
            an_alarm(message="x" * 5000),
        ]
        status = deliver(tmp_path, server.start().url, records)
        assert (status.delivered, status.set_aside) == (200, 1)
        points(server, "circuit", "u_receiver_v", 200)


def test_a_database_of_any_name_is_made(influxd, tmp_path):
    deliver(tmp_path, influxd.url, [a_pass()], bucket='Пост "1"; x')
    assert len(influxd.query("SELECT * FROM pass", database='Пост "1"; x')) == 1
