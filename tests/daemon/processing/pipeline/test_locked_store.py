"""Another program holds the store's write lock, as `sqlite3` does after a BEGIN."""

import threading

import pytest
from alarm_post import HOOK, Post
from sample_records import a_pass

from trackwatch.daemon.store.database import connect


@pytest.fixture
def post(tmp_path):
    post = Post(tmp_path, HOOK)
    post.rival = connect(post.store.path)
    post.rival.execute("BEGIN IMMEDIATE")
    yield post
    post.rival.close()


def test_a_passing_lock_is_no_alarm_and_delays_no_notice(post):
    post.find()
    post.wait(20, step_s=10)
    assert post.events == []
    assert [alarm.kind for alarm in post.recorder.alarms] == ["als_low"]
    assert any("1.42" in notice.body for notice in post.recorder.unstored())
    post.rival.rollback()
    post.recorder.record([])
    assert post.printed() == [("als_low", "1P", "raised")]
    assert [alarm.kind for alarm in post.open()] == ["als_low"]


def test_a_lasting_lock_is_alarmed_until_it_ends(post):
    post.find()
    post.wait(40, step_s=20)
    assert [event.kind for event in post.events] == ["als_low", "disk_low"]
    assert "locked" in post.events[1].message
    post.rival.rollback()
    post.wait(5)
    assert post.printed()[2:] == [("disk_low", None, "cleared")]
    assert [alarm.kind for alarm in post.open()] == ["als_low"]


def test_a_stop_waits_for_the_lock(post):
    record = a_pass("1P")
    post.recorder.record([record])
    release = threading.Timer(1, post.rival.rollback)
    release.start()
    post.recorder.close()
    release.join()
    assert post.events == [record.result]
    assert list(post.store.latest_passes()) == ["1P"]
