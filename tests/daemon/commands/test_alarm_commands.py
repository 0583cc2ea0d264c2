import json
import time

import pytest
from alarm_post import Post, site_text
from recipients import mail_server, notify_table
from site_files import problems, write
from tools import free_port

from trackwatch.daemon.commands.main import main
from trackwatch.daemon.common.values.times import read_duration_s


@pytest.fixture
def run(capsys):
    """Gives what a command printed: on stderr, if it is to exit with 2."""

    def run(*words, status=0):
        with pytest.raises(SystemExit) as ending:
            main(list(map(str, words)))
        printed = capsys.readouterr()
        assert ending.value.code == status, printed.err
        if status == 2:
            return printed.err
        return json.loads(printed.out) if "--json" in words else printed.out

    return run


def test_an_alarm_is_listed_shelved_and_acknowledged_beside_the_daemon(tmp_path, run):
    post = Post(tmp_path, wall_s=time.time())
    site = post.site.path
    post.find()
    assert "1.42 A" in run("alarms", "list", site)
    run("alarms", "shelve", site, 1, "--for", "1h30m", "--reason", "[red]part", "--by", "Коваль")
    post.wait(1)
    (alarm,) = post.recorder.alarms
    assert alarm.shelved_until_s - alarm.shelved_s == 5400
    assert "([red]part)" in run("alarms", "list", site, "--circuit", "1P")
    assert not run("alarms", "unshelve", site, 1, "--json")[0]["shelved"]
    assert "no alarm 7" in run("alarms", "ack", site, 1, 7, status=2)
    assert run("alarms", "ack", site, 1, "--by", "Bondar", "--json")[0]["acknowledged"]
    trail = run("alarms", "trail", site, 1, "--json")
    assert [entry["action"] for entry in trail] == [
        "raised",
        "shelved",
        "unshelved",
        "acknowledged",
    ]
    assert "shelved by Коваль: [red]part" in run("alarms", "trail", site, 1)
    post.find(present=False)
    assert run("alarms", "list", site, "--json") == []
    assert run("alarms", "list", site, "--all", "--json")[0]["state"] == "cleared"


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("alarms ack", "either the numbers"),
        ("alarms ack 1", "no alarm 1"),
        ("alarms list --circuit 1Р", 'Did you mean "1P"'),
        ("alarms shelve 1 --reason x", "--for or --until"),
        ("alarms shelve 1 --reason x --for 8", 'such as "30m"'),
        ("alarms shelve 1 --reason x --until soon", "--until"),
        ("maintenance start --reason x --for 1h --device adc9", "no device"),
        ("maintenance end 1", "no maintenance window"),
        ("notify test", "no [[notify]]"),
    ],
)
def test_bad_input_is_explained_and_leaves_nothing(tmp_path, run, words, complaint):
    group, verb, *rest = words.split()
    assert complaint in run(group, verb, write(tmp_path, site_text()), *rest, status=2)
    assert not (tmp_path / "data").exists()


def test_a_window_is_planned_listed_and_ended(tmp_path, run):
    site = write(tmp_path, site_text())
    words = "--circuit", "2P", "--at", "09:00", "--until", "11:00", "--reason", "bonds"
    run("maintenance", "start", site, *words)
    assert "11:00:00  2P: bonds" in run("maintenance", "list", site)
    assert run("maintenance", "end", site, 1, "--json") == []


def test_a_test_message_reports_each_receiver_and_no_secret(tmp_path, run, monkeypatch):
    with mail_server() as mailbox:
        (tmp_path / "duty.url").write_text(f"\ufeff{mailbox.url}\r\n", encoding="utf-8")
        monkeypatch.setenv("DEAD_URL", f"json://me:hunter2@127.0.0.1:{free_port()}/hunter2")
        monkeypatch.delenv("UNSET_URL", raising=False)
        sources = 'url_file = "duty.url"', 'url_env = "DEAD_URL"', 'url_env = "UNSET_URL"'
        site = write(tmp_path, site_text() + "".join(f"[[notify]]\n{s}\n" for s in sources))
        report = run("notify", "test", site, status=1)
    assert report.splitlines() == [
        "duty.url: sent",
        "DEAD_URL: failed: the server cannot be reached, "
        "or turned the connection or the login away",
        "UNSET_URL: failed: the variable UNSET_URL must hold the URL, on one line.",
    ]
    assert [message["Subject"] for message in mailbox.messages] == ["Test: Test message"]
    assert "the variable UNSET_URL" in run("check", site)


@pytest.mark.parametrize("url", ["telegramm://hunter2/42", "tgram://hunter2", "json://"])
def test_check_refuses_what_apprise_would(tmp_path, run, caplog, url):
    complaint = run("check", write(tmp_path, site_text() + notify_table(url)), status=2)
    assert "Apprise does not accept" in complaint
    assert "hunter2" not in complaint + caplog.text


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ('[[notify]]\nname = "a"', "one of url"),
        ('[[notify]]\nurl_env = "json://hunter2@a"', "name of a variable"),
        ('[[notify]]\nurl_file = "json://hunter2@a"', "not the URL itself"),
        ('[[notify]]\nurl = "a://"\ncircuits = ["4P"]', 'no circuit "4P"'),
        ('[[notify]]\nurl = "a://"\nname = "a"\n' * 2, "already used"),
        ("[alarms]\nrepeat_every = 4", "length of time"),
        ('[alarms]\nlatch = ["shunt_last"]', 'Did you mean "shunt_lost"'),
        ('[alarms]\ndigest_at = "25:00"', "time of day"),
        ('[[maintenance]]\nstart = 2026-01-02\nend = 2026-01-01\nreason = "a"', "after start"),
    ],
)
def test_a_slip_in_the_site_file_is_explained(tmp_path, table, complaint):
    (message,) = problems(tmp_path, f"{site_text()}{table}\n")
    assert complaint in message
    assert "hunter2" not in message


def test_lengths_of_time_are_read_as_people_type_them():
    typed = ["90s", "1h30m", "1,5 год", "2 Days", "45 мин"]
    assert list(map(read_duration_s, typed)) == [90, 5400, 5400, 172_800, 2700]
