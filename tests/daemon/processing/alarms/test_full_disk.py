"""SQLite's own limit on pages stands in for the disk: it fails with the same error."""

import pytest
from alarm_post import Post
from recipients import notify_table, webhook
from sample_records import T0, a_health, a_pass, summaries

from trackwatch.daemon.common.records import PassRecord
from trackwatch.daemon.outputs.notify.workers import DeliveryWorker
from trackwatch.daemon.processing.pipeline.unstored import UnstoredRecords
from trackwatch.daemon.store.database import DamageError
from trackwatch.models.diagnosis.finding import Kind


def count(post, table):
    return post.db.execute(f"SELECT count(*) FROM {table}").fetchone()[0]


def test_results_wait_and_people_are_told_until_the_disk_returns(tmp_path):
    with webhook() as hook:
        post = Post(tmp_path, notify_table(hook.url))
        worker = DeliveryWorker(post.site, "json", post.recorder.unstored)
        post.db.execute("PRAGMA max_page_count = 1")
        post.recorder.record([a_pass("1P", T0 + 10 * n) for n in range(50)])
        post.find()
        post.find(Kind.DISK_LOW, False, None)
        post.wait(10)
        assert count(post, "passes") == count(post, "alarms") == 0
        assert {alarm.kind for alarm in post.recorder.alarms} == {"disk_low", "als_low"}
        for _ in range(2):
            worker.step(0, gather=False)
        (message,) = hook.messages
        assert all(part in message["message"] for part in ("disk is full", "1.42"))

        post.db.execute("PRAGMA max_page_count = 100000")
        post.wait(10)
        worker.step(0, gather=False)
        assert [count(post, t) for t in ("passes", "alarms", "notices")] == [50, 2, 0]
        assert [alarm.kind for alarm in post.open()] == ["als_low"]
        assert (len(hook.messages), len(post.events)) == (1, 53)


def test_summaries_are_shed_first_and_traces_before_passes():
    backlog = UnstoredRecords(limit_bytes=100_000)
    backlog.add(a_pass(time_s=T0 + n) for n in range(10))
    backlog.add([a_health()])
    backlog.add(summaries(start_s=T0 + 20 * n, periods=2) for n in range(100))
    kept = len(backlog) - 11
    assert 0 < kept < 100
    assert backlog.dropped == {"summaries": 2 * (100 - kept)}
    backlog.add(a_pass(time_s=T0 + n) for n in range(10, 40))
    assert [type(record) for record in backlog.records()] == [PassRecord] * 40
    assert backlog.dropped["traces"] == sum(not record.traces for record in backlog.records()) > 0
    backlog.add(a_pass(time_s=T0 + n) for n in range(40, 100))
    assert len(backlog) + backlog.dropped["passes"] == 100 > len(backlog)


def test_a_damaged_store_ends_the_daemon(tmp_path):
    post = Post(tmp_path)
    post.db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    with post.store.path.open("r+b") as file:
        file.seek(4096)
        file.write(b"\xff" * (post.store.path.stat().st_size - 4096))
    post.db.execute("PRAGMA shrink_memory")
    with pytest.raises(DamageError):
        post.find()
