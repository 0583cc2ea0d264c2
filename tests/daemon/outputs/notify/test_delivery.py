"""Through Apprise to real servers."""

import html
import json
import logging
import signal
import threading

import apprise.plugins.telegram
import pytest
from alarm_post import BUS, Post, site_text
from bench_post import site_file
from daemons import daemon
from recipients import mail_server, mail_url, notify_table, webhook
from site_files import write
from tools import free_port, trackwatch, wait_for

from trackwatch.daemon.outputs.notify.documents import queue_document
from trackwatch.daemon.outputs.notify.workers import DeliveryWorker, Notifier

MARKUP = "<b>1&П</b>_*x*"


def test_alarms_are_gathered_and_retried_with_growing_pauses(tmp_path, caplog):
    caplog.set_level(logging.DEBUG, "trackwatch")
    with webhook() as hook:
        post = Post(tmp_path, notify_table(hook.url.replace("//", "//me:hunter2@") + "/hunter2"))
        worker = DeliveryWorker(post.site, "json", tuple)
        hook.status, tries_s = 503, []
        for now_s in range(100):
            if now_s < 2:
                post.find(circuit=f"{now_s + 1}P")
            hook.asked.clear()
            worker.step(now_s)
            tries_s += [now_s] * hook.asked.is_set()
        assert tries_s == [2, 3, 5, 9, 17, 33, 63, 93]
        assert worker.status().last_error == "the server answered with status 503"
        hook.status = 200
        worker.step(123)
        (message,) = hook.messages
    assert message["title"] == "Test: 1P: ALS current is low (and 1 more)"
    assert (post.told(), worker.status().last_error) == ([], None)
    assert caplog.text.count("status 503") == 1
    assert "hunter2" not in caplog.text + "".join(post.db.iterdump())


def test_a_hanging_receiver_delays_no_other(tmp_path):
    with webhook() as hanging, webhook() as sound:
        hanging.open.clear()
        post = Post(tmp_path, notify_table(f"{hanging.url}?rto=200") + notify_table(sound.url))
        stop = threading.Event()
        thread = threading.Thread(target=Notifier(post.site).run, args=[stop])
        thread.start()
        try:
            post.find()
            wait_for(lambda: hanging.asked.is_set() and sound.messages)
            post.find(circuit="2P")
            wait_for(lambda: len(sound.messages) == 2)
            assert not hanging.messages
        finally:
            hanging.open.set()
            stop.set()
            thread.join()


@pytest.mark.parametrize("form", ["", "&format=html"])
def test_mail_keeps_a_name_as_text_and_carries_a_report(tmp_path, form):
    with mail_server() as mailbox:
        post = Post(tmp_path, notify_table(mailbox.url + form), circuits=[MARKUP])
        report = tmp_path / "звіт.pdf"
        report.write_bytes(b"%PDF")
        queue_document(post.db, post.site, "q", "Report", "Attached", [report, tmp_path / "gone"])
        post.find(circuit=MARKUP)
        worker = DeliveryWorker(post.site, "mailto", tuple)
        for _ in range(2):
            worker.step(0, gather=False)
    alarm, document = mailbox.messages
    assert MARKUP in alarm["Subject"]
    body = alarm.get_body()
    assert (html.escape(MARKUP) if form else MARKUP) in body.get_content()
    assert body.get_content_subtype() == ("html" if form else "plain")
    assert [part.get_content() for part in document.iter_attachments()] == [b"%PDF"]


def test_telegram_gets_a_name_as_text(tmp_path, monkeypatch):
    with webhook() as api:
        address = f"http://127.0.0.1:{api.server_port}/bot"
        monkeypatch.setattr(apprise.plugins.telegram.NotifyTelegram, "notify_url", address)
        post = Post(tmp_path, notify_table("tgram://123456789:abcdefg/42"), circuits=[MARKUP])
        post.find(circuit=MARKUP)
        DeliveryWorker(post.site, "tgram", tuple).step(0, gather=False)
    (message,) = api.messages
    assert message["parse_mode"] == "HTML"
    assert message["text"].count(html.escape(MARKUP)) == 2


def test_an_alarm_outlives_a_kill_while_its_receivers_are_down(tmp_path):
    hook_port, mail_port = free_port(), free_port()
    tables = notify_table(f"json://127.0.0.1:{hook_port}/hook") + notify_table(mail_url(mail_port))
    site = site_file(tmp_path, f"modbus-tcp://127.0.0.1:{free_port()}", extra=tables)
    with daemon("run", site) as post:
        post.wait_for(kind="device_offline", state="raised", device="adc1")
        post.end(signal.SIGKILL)
    with webhook(hook_port) as hook, mail_server(mail_port) as mailbox, daemon("run", site) as post:
        wait_for(lambda: hook.messages and mailbox.messages)
        assert trackwatch("alarms", "ack", site, "--all").returncode == 0
        assert post.end(signal.SIGTERM) == 0
    assert not post.seen(kind="device_offline")
    assert ["adc1" in message["title"] for message in hook.messages] == [True]
    assert ["adc1" in message["Subject"] for message in mailbox.messages] == [True]


def test_a_real_bus_that_fails_gives_one_alarm_and_one_notification(tmp_path):
    port = free_port()
    with webhook() as hook:
        text = site_text().replace(f"{BUS}0", f"modbus-tcp://127.0.0.1:{port}")
        with daemon("run", write(tmp_path, text + notify_table(hook.url))) as post:
            wait_for(lambda: hook.messages)
            listed = json.loads(
                trackwatch("alarms", "list", tmp_path / "site.toml", "--json").stdout
            )
    (event,) = post.seen(type="alarm")
    assert (event["evidence"]["devices"], len(hook.messages)) == (3, 1)
    assert {"adc1", "adc2", "adc3"} <= {alarm["device"] for alarm in listed if alarm["hidden_by"]}
