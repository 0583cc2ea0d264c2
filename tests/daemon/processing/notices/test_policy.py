"""Who is told what and when, on a clock that the test moves."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from alarm_post import HOOK, Post
from recipients import notify_table
from sample_records import a_health

from trackwatch.daemon.outputs.notify.documents import queue_document
from trackwatch.daemon.processing.alarms import operator_actions
from trackwatch.daemon.processing.notices.messages import Limits, compose
from trackwatch.daemon.store.database import transaction
from trackwatch.daemon.store.notices import Notice, settle_notices
from trackwatch.models.diagnosis.finding import Kind

HOUR_S = 3600
URL = "json://127.0.0.1:9/hook"
SECOND_LIST = notify_table(URL, name="chief", escalation=True)


@pytest.mark.parametrize("period_s", [20, 600, 3000])
def test_a_value_that_hovers_for_an_hour_gives_one_notification(tmp_path, period_s):
    post = Post(tmp_path, HOOK)
    for cycle in range(HOUR_S // period_s + 1):
        for present in (True, False):
            post.find(present=present)
            post.wait(period_s / 2, period_s / 4)
        if cycle == 0:
            post.restart()
    post.wait(12 * HOUR_S)
    assert len(post.told()) == 1
    assert (
        operator_actions.audit_trail(post.db, 2)[1].reason == "it comes and goes, and has been told"
    )
    post.find()
    assert len(post.told()) == 2


def test_a_trouble_that_comes_back_and_stays_is_told_again(tmp_path):
    post = Post(tmp_path, HOOK)
    for present in (True, False, True):
        post.find(present=present)
    post.wait(HOUR_S - 60)
    assert len(post.told()) == 1
    post.wait(120)
    assert len(post.told()) == 2


def test_a_trouble_that_comes_back_after_its_repair_is_told_at_once(tmp_path):
    post = Post(tmp_path, HOOK)
    post.find()
    operator_actions.acknowledge(post.db, 1, "Koval", post.wall_s)
    post.wait(1)
    post.find(present=False)
    post.find()
    assert len(post.told()) == 2


@pytest.mark.parametrize("clock_step_s", [0, -10 * 86_400, 10 * 86_400])
def test_an_unanswered_alarm_is_escalated_and_repeated(tmp_path, clock_step_s):
    post = Post(tmp_path, HOOK + SECOND_LIST)
    post.find()
    post.wait(900)
    post.wall_s += clock_step_s
    post.wait(840)
    post.restart()
    assert post.told("chief") == []
    post.wait(120)
    assert post.told("chief")[0].title.startswith("Nobody has acknowledged: 1P")
    post.wait(8 * HOUR_S)
    assert post.trail() == ["raised", "notified", "escalated", "repeated", "repeated"]
    # The second reminder took the place of the first, which nobody had collected.
    assert len(post.told()) == len(post.told("chief")) == 2
    operator_actions.acknowledge(post.db, 1, "Koval", post.wall_s)
    post.wait(24 * HOUR_S)
    assert post.trail()[5:] == ["acknowledged", "withheld"]


def test_timers_run_after_a_start_with_the_clock_in_1970(tmp_path):
    post = Post(tmp_path, HOOK + SECOND_LIST)
    post.find()
    post.wall_s = 100_000.0
    post.restart()
    post.wait(1860)
    assert len(post.told("chief")) == 1


def test_alarms_are_routed_by_severity_and_circuit_in_each_language(tmp_path):
    receivers = notify_table(URL, name="grave", severity="critical", language="ru")
    receivers += notify_table(URL, name="crew", circuits=["2P"], language="uk", clears=True)
    post = Post(tmp_path, HOOK + receivers)
    post.find(circuit="2P")
    post.find(Kind.SHUNT_LOST)
    post.find(Kind.DISK_LOW, circuit=None)
    for device in ("adc2", "adc3"):
        post.find(Kind.DEVICE_OFFLINE, circuit=None, device=device)
    post.wait(5)
    assert [len(post.told(name)) for name in ("json", "grave", "crew")] == [5, 1, 2]
    assert "критическая" in post.told("grave")[0].body
    assert "1,42 А" in post.told("crew")[0].body
    post.find(present=False, circuit="2P")
    post.wait(HOUR_S + 120)
    assert "знову в нормі" in post.told("crew")[2].title
    assert len(post.told()) == 5


def kyiv_s(text):
    return datetime.fromisoformat(text).replace(tzinfo=ZoneInfo("Europe/Kyiv")).timestamp()


@pytest.mark.parametrize("first_day", ["2026-03-27", "2026-10-23"])
def test_each_day_has_one_digest_through_a_change_of_clocks(tmp_path, first_day):
    # 03:30 is skipped in spring, and comes twice in autumn.
    post = Post(tmp_path, f'{HOOK}[alarms]\ndigest_at = "03:30"\n', kyiv_s(f"{first_day} 12:00"))
    post.recorder.record([a_health(time_s=post.wall_s)])
    post.find()
    sent = []
    for _ in range(4 * 48):
        post.wait(1800, 1800)
        post.restart()
        sent += post.told(topic="digest")
        settle_notices(post.db, "json", [notice.key for notice in sent[-1:]])
    day = int(first_day[-2:])
    assert [notice.key[-2:] for notice in sent] == [str(day + n) for n in (1, 2, 3, 4)]
    assert "Open alarms: 1\n- 1P: ALS current is low (not acknowledged)" in sent[0].body


def test_an_outage_is_followed_by_one_digest(tmp_path):
    post = Post(tmp_path, HOOK + SECOND_LIST, kyiv_s("2026-06-01 12:00"))
    post.recorder.record([a_health(time_s=post.wall_s)])
    post.wall_s = kyiv_s("2026-06-05 15:00")
    post.restart()
    assert [notice.key for notice in post.told(topic="digest")] == ["digest 2026-06-05"]
    assert post.told("chief", "digest") == []


def test_a_document_is_queued_once_and_with_its_caller(tmp_path):
    post = Post(tmp_path, HOOK + SECOND_LIST)

    def queue_and_fail():
        with transaction(post.db):
            queue_document(post.db, post.site, "2026Q3", "Report", "")
            raise KeyError

    with pytest.raises(KeyError):
        queue_and_fail()
    for expected in (1, 0):
        queue_document(post.db, post.site, "2026Q4", "Report", "")
        assert len(post.told(topic="report")) == expected
        settle_notices(post.db, "json", ["report 2026Q4"])
    assert post.told("chief", "report") == []


@pytest.mark.parametrize(
    ("room", "bodies", "titles"), [(10**5, 50, 50), (1500, 3, 50), (300, 0, 25)]
)
def test_a_group_fits_its_service_with_the_gravest_first(room, bodies, titles):
    notices = [Notice(str(n), "a", "alarm", f"Title {n:03}", "x" * 300, "low") for n in range(49)]
    notices.append(Notice("49", "a", "alarm", "Title bad", "x" * 300, "critical"))
    title, body = compose(notices, "", "en", Limits(250, room, False))
    assert title == "Title bad (and 49 more)"
    assert len(body) <= room
    assert (body.count("x" * 300), body.count("Title")) == (bodies, titles)
    assert (f"Not shown here: {50 - titles}." in body) == (titles < 50)
