"""The stored states of faults: from the first release's alarms, and from other processes."""

import sqlite3
from contextlib import closing

from alarm_post import HOOK, LOW, Post
from released_post import released_post

from trackwatch.daemon.processing.alarms.operator_actions import list_alarms, record_findings
from trackwatch.daemon.site.loader import load_site
from trackwatch.daemon.store.fault_states import read_fault_states
from trackwatch.daemon.store.notices import read_episodes
from trackwatch.daemon.store.opening import post_record
from trackwatch.models.diagnosis.finding import Finding, Kind


def test_the_open_alarms_of_the_first_release_become_faults(tmp_path):
    site_path = released_post(tmp_path)
    with closing(sqlite3.connect(tmp_path / "data" / "trackwatch.db")) as old, old:
        old.executemany(
            "INSERT INTO alarms (key, kind, circuit, severity, evidence, latched, replayed,"
            " raised_s) VALUES (?1, ?1, '1P', 'high', ?2, 0, 0, 1)",
            [
                ("channel_fault", '{"signal":"u_bm, code_relay"}'),
                ("zone_long", '{"direction":"reverse"}'),
            ],
        )
    with post_record(load_site(site_path)) as db:
        faults = {state.fault_key for state in read_fault_states(db, faults_only=True)}
        assert faults == {alarm.fault_key for alarm in list_alarms(db, open_only=True)}
        assert faults == {
            ("als_low", "5P", None, "forward", None),
            ("zone_long", "1P", None, "reverse", None),
            ("channel_fault", "1P", None, None, "u_bm"),
        }
        assert faults & {episode.alarm.fault_key for episode in read_episodes(db)}


def test_a_running_daemon_tells_of_what_a_command_raises_and_clears(tmp_path):
    post = Post(tmp_path, HOOK)
    for present in (True, True, False):
        finding = Finding(Kind.ALS_LOW, post.wall_s, present, "1P", None, LOW, "reverse")
        record_findings(post.db, post.site, [finding])
        assert len(post.open()) == present
        post.wait(5)
    assert post.printed() == [("als_low", "1P", "raised"), ("als_low", "1P", "cleared")]
    assert "reverse running" in post.told()[0].body
    (state,) = read_fault_states(post.db, circuit="1P")
    assert (state.state, state.time_s) == ("ok", post.wall_s - 5)


def test_a_fault_that_cannot_be_observed_stays_a_fault(tmp_path):
    post = Post(tmp_path)
    post.find()
    post.find(present=None)
    assert [state.state for state in read_fault_states(post.db)] == ["fault"]
    assert len(post.open()) == 1
