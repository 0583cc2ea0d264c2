import json
import math

import numpy as np
import pytest
from alarm_post import HOOK, LOW, Post
from hypothesis import given, settings
from hypothesis import strategies as st
from sample_records import T0

from trackwatch.daemon.common.records import event_json
from trackwatch.daemon.errors import InputError
from trackwatch.daemon.processing.alarms import operator_actions
from trackwatch.daemon.processing.pipeline.replay import ReplayRecorder
from trackwatch.daemon.store.alarm_records import Window
from trackwatch.models.diagnosis.finding import Finding, Kind


@pytest.fixture
def post(tmp_path):
    post = Post(tmp_path, HOOK)
    yield post
    post.store.close()


def test_an_alarm_is_raised_acknowledged_and_cleared_across_restarts(post):
    post.find()
    post.restart()
    post.find()
    operator_actions.acknowledge(post.db, 1, "Коваль", post.wall_s, "on my\nway\x1b")
    post.restart()
    assert [(fault.kind, fault.evidence) for fault in post.recorder.faults()] == [("als_low", LOW)]
    assert [alarm.acknowledged_by for alarm in post.recorder.alarms] == ["Коваль"]
    post.find(present=False)
    assert post.printed() == [("als_low", "1P", "raised"), ("als_low", "1P", "cleared")]
    assert all(part in post.events[0].message for part in ("1P", "1.42", "2.00", "Check"))
    assert (post.open(), len(post.told())) == ([], 1)
    (entry,) = [entry for entry in operator_actions.audit_trail(post.db, 1) if entry.author]
    assert (entry.action, entry.author, entry.reason) == ("acknowledged", "Коваль", "on my way")


def test_evidence_is_fit_for_json(post):
    post.find(evidence={"current_a": np.float32(1.5), "limit_a": math.nan})
    printed = json.dumps(event_json(post.events[0]), allow_nan=False)
    assert json.loads(printed)["evidence"] == post.open()[0].evidence == {"current_a": 1.5}


def test_each_step_of_the_clock_is_in_the_trail(post):
    for step_s in (3600, -12.5):
        post.find(Kind.CLOCK_STEP, circuit=None, evidence={"step_s": step_s})
        post.wait(5)
    last = [
        entry for entry in operator_actions.audit_trail(post.db, 1) if entry.action == "recurred"
    ]
    assert [entry.reason for entry in last] == ["-12.5 s"]


def test_a_warning_follows_its_forecast_without_telling_anyone_again(post):
    for day, amps in ((20, 2.3), (20, 2.29), (11, 2.2)):
        evidence = {"current_a": amps, "limit_a": 2.0, "due_date": f"2026-11-{day}"}
        post.find(Kind.ALS_TREND, evidence=evidence)
        post.wait(5)
    (warning,) = post.open()
    assert warning.evidence == evidence
    assert (post.trail().count("restated"), len(post.events)) == (1, 1)


def test_a_fault_that_returns_as_it_is_acknowledged_stays_open(post):
    def returning():
        operator_actions.acknowledge(post.db, 1, "Koval", post.wall_s)
        yield Finding(Kind.ALS_LOW, post.wall_s, True, "1P", evidence=LOW)

    post.restart('[alarms]\nlatch = ["als_low"]\n')
    post.find()
    post.find(present=False)
    post.recorder.record(returning())
    post.wait(5)
    assert [(alarm.kind, alarm.cleared_s) for alarm in post.open()] == [("als_low", None)]


def test_a_lost_shunt_stays_open_until_acknowledged_and_the_next_is_news(post):
    for present in (True, False, True, True):
        post.find(Kind.SHUNT_LOST, present)
        post.wait(5)
    assert (len(post.open()), len(post.events), len(post.told())) == (1, 1, 1)
    assert post.trail().count("recurred") == 2
    operator_actions.acknowledge(post.db, 1, "Koval", post.wall_s)
    assert post.open() == []
    post.restart()
    post.restart()
    assert [event.state for event in post.events] == ["raised", "cleared"]
    post.find(Kind.SHUNT_LOST)
    assert len(post.told()) == 2


def test_a_latched_fault_that_is_acknowledged_stays_open_while_it_lasts(post):
    post.restart('[alarms]\nlatch = ["false_occupancy"]\n')
    post.find(Kind.FALSE_OCCUPANCY)
    assert operator_actions.acknowledge(post.db, 1, "Koval", post.wall_s).is_open
    post.find(Kind.FALSE_OCCUPANCY, False)
    post.wait(1)
    post.find(Kind.FALSE_OCCUPANCY)
    post.find(Kind.FALSE_OCCUPANCY, False)
    assert [alarm.id for alarm in post.open()] == [2]


def test_a_shelving_outlives_its_raising_and_ends_on_time(post):
    post.find()
    operator_actions.shelve(
        post.db, 1, "Koval", post.wall_s, post.wall_s + 6 * 3600, "part on order"
    )
    post.find(present=False)
    post.wait(2 * 3600)
    post.restart()
    post.find()
    post.wait(3 * 3600)
    assert (post.open()[0].shelved_reason, len(post.told())) == ("part on order", 1)
    post.wait(3660)
    assert (post.open()[0].shelved_reason, len(post.told())) == (None, 2)
    assert post.trail(2)[-2:] == ["unshelved", "notified"]


def test_unshelving_frees_every_raising(post):
    post.find()
    operator_actions.shelve(post.db, 1, "Koval", post.wall_s, post.wall_s + 3600, "why")
    post.find(present=False)
    post.find()
    operator_actions.unshelve(post.db, 2, "Koval", post.wall_s)
    post.find(present=False)
    post.restart()
    post.find()
    assert not post.open()[0].is_shelved(post.wall_s)


@pytest.mark.parametrize(
    ("alarm_id", "by", "length_s", "reason", "complaint"),
    [
        (10**30, "a", 60, "b", "no alarm"),
        (1, " ", 60, "b", "your name"),
        (1, "a", 60, "\n", "a reason"),
        (1, "a", 60, "b" * 501, "at most 500"),
        (1, "a", -1, "b", "future"),
        (1, "a", math.nan, "b", "future"),
        (1, "a", math.inf, "b", "92 days"),
    ],
)
def test_a_bad_shelving_is_refused(post, alarm_id, by, length_s, reason, complaint):
    post.find()
    with pytest.raises(InputError, match=complaint):
        operator_actions.shelve(post.db, alarm_id, by, T0, T0 + length_s, reason)
    assert "shelved" not in post.trail()


def test_maintenance_delays_only_its_own_alarms(post):
    # T0 is 12:00 in Kyiv.
    window = 'start = 2025-10-09 11:00:00\nend = "09.10.2025 13:00"\nreason = "bonds"\n'
    post.restart(f'{HOOK}[[maintenance]]\n{window}circuits = "1P"\n')
    operator_actions.plan_maintenance(
        post.db, Window(T0, T0 + 7200, "leads", ("2P",), author="Koval"), T0
    )
    for circuit in ("1P", "2P", "3P"):
        post.find(circuit=circuit)
    assert [alarm.maintenance for alarm in post.open()] == [None, "leads", "bonds"]
    operator_actions.end_maintenance(post.db, 1, "Koval", post.wall_s)
    post.wait(3540)
    assert [notice.title[:2] for notice in post.told()] == ["3P", "2P"]
    post.wait(120)
    assert [notice.title[:2] for notice in post.told()] == ["3P", "2P", "1P"]
    assert post.trail(None) == ["maintenance_planned", "maintenance_ended"]


def test_an_alarm_whose_subject_has_left_the_site_is_closed_but_a_circuit_s_waits(post):
    post.find(circuit="3P")
    post.find(Kind.DEVICE_OFFLINE, circuit=None, device="adc3")
    post.find()
    post.wait(5)
    post.restart("", circuits=("1P", "2P"))
    assert [alarm.subject for alarm in post.open()] == ["1P", "3P"]
    assert post.events[-1].message.startswith("adc3 is no longer in the site file")
    assert "no longer in" in operator_actions.alarm_json(post.open()[1], "en")["message"]
    operator_actions.acknowledge(post.db, 1, "Koval", post.wall_s)
    post.wait(5)
    assert [alarm.subject for alarm in post.open()] == ["1P"]


def test_a_clock_set_back_never_clears_before_the_raise(post):
    post.find()
    post.wall_s -= 86_400
    post.find(present=False)
    assert [event.time_s for event in post.events] == [T0, T0]


def test_pages_and_ranges(post):
    for _ in range(5):
        post.find()
        post.wait(10)
        post.find(present=False)
        post.wait(10)

    def ids(**filters):
        return [alarm.id for alarm in operator_actions.list_alarms(post.db, **filters)]

    assert (ids(limit=2), ids(after_id=4, limit=2)) == ([5, 4], [3, 2])
    assert ids(start_s=T0 + 25, stop_s=T0 + 60) == [3, 2]
    assert ids(circuit="2P") == ids(open_only=True) == []


def test_a_replay_leaves_live_alarms_alone_and_a_repeat_adds_nothing(post):
    post.find()
    findings = [
        Finding(Kind.ALS_LOW, T0 + offset_s, present, "1P", evidence=LOW)
        for offset_s, present in ((-900, True), (-800, False), (0, True), (9, False), (99, True))
    ]
    events = []
    ReplayRecorder(post.store, post.site, events.append).record(findings)
    assert [event.time_s for event in events] == [finding.time_s for finding in findings]
    assert [(a.replayed, a.is_open) for a in operator_actions.list_alarms(post.db)] == [
        (True, True),
        (False, True),
        (True, False),
    ]
    assert not operator_actions.acknowledge(post.db, 3, "Koval", T0 + 100).is_open
    before = list(post.db.iterdump())
    ReplayRecorder(post.store, post.site, events.append).record(findings)
    assert list(post.db.iterdump()) == before
    post.restart()
    post.wait(3600)
    assert ([alarm.id for alarm in post.recorder.alarms], len(post.told())) == ([1], 1)


KINDS = st.sampled_from([Kind.SHUNT_LOST, Kind.LEVEL_LOW, Kind.BOND_FAULT, Kind.CHANNEL_FAULT])
MOVES = st.sampled_from(["restart", "ack", "shelve", "wait", "step"])


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.tuples(KINDS, st.booleans()) | MOVES, min_size=10, max_size=40))
def test_events_alternate_and_memory_agrees_with_the_store(tmp_path_factory, moves):
    post = Post(tmp_path_factory.mktemp("post"), HOOK)
    for move in moves:
        if isinstance(move, tuple):
            post.find(*move)
        elif move == "restart":
            post.restart()
        elif move == "step":
            post.wall_s -= 5000
        elif move == "wait":
            post.wait(40, 20)
        elif post.open() and move == "ack":
            operator_actions.acknowledge(post.db, post.open()[0].id, "a", post.wall_s)
        elif post.open():
            operator_actions.shelve(
                post.db, post.open()[0].id, "a", post.wall_s, post.wall_s + 30, "b"
            )
        post.wait(0.25, 0.25)
    post.wait(120, 40)
    post.recorder.record([])
    assert {a.id: a for a in post.recorder.alarms} == {a.id: a for a in post.open()}
    for kind in {event.kind for event in post.events}:
        events = [event for event in post.events if event.kind == kind]
        raised, cleared = events[::2], events[1::2]
        assert all(event.state == "raised" for event in raised)
        assert all(event.state == "cleared" for event in cleared)
        assert all(a.time_s <= b.time_s for a, b in zip(raised, cleared, strict=False))
        assert len(events) % 2 == any(a.kind == kind and a.announced for a in post.open())
    post.store.close()
