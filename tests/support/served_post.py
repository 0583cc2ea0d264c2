"""The real web server and store, around a post whose readings a test sets."""

import http.client
import json
import threading
import time
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from site_files import POST, circuits, load

from trackwatch.daemon.outputs.status import Status
from trackwatch.daemon.outputs.web.server import WebServer
from trackwatch.daemon.processing.alarms import wording
from trackwatch.daemon.processing.alarms.operator_actions import list_alarms
from trackwatch.daemon.processing.pipeline.snapshot import Snapshot
from trackwatch.daemon.service.tasks import Tasks
from trackwatch.daemon.store.alarm_records import Action, Alarm, AlarmChange, AuditEntry
from trackwatch.daemon.store.opening import open_store
from trackwatch.models.diagnosis.finding import Kind
from trackwatch.models.watch.levels import State

ODD_NAMES = ("7P", "Ч3П", "=1+1<b>", "1/3 СП?#&%")


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


class ServedPost:
    """A stand-in for the main loop publishes `state` and `volts`, and the store's open alarms."""

    def __init__(self, site, store):
        self.site, self.store, self.status = site, store, Status(site)
        self.state = np.full(len(site.circuits), State.FREE, np.uint8)
        self.volts = np.full(len(site.circuits), 0.6)
        self.coded = np.zeros(len(site.circuits), np.uint8)
        self.branches_v = np.full((3, len(site.circuits)), np.nan)
        self._serving, self.port = Tasks(), 0
        self._publish()

    def serve(self):
        """On the same port as before, if it has served already."""
        settings = self.site.web.model_copy(update={"listen": f"127.0.0.1:{self.port}"})
        server = WebServer(self.status, settings)
        self._serving, self.port, self.address = Tasks(), server.port, server.address
        self._serving.start("web", server.run)

    def hang_up(self):
        self._serving.stop()

    def keep_running(self, stop):
        while not stop.wait(0.25):
            self._publish()

    def _publish(self):
        figures = self.state, self.volts, self.volts, self.branches_v, self.coded
        self.status.publish(Snapshot(time.time(), *map(np.copy, figures)))
        with open_store(self.site) as store:
            self.status.alarms = list_alarms(store.db, open_only=True, limit=-1)

    def add_passes(self, *records):
        self.store.commit(records)
        self.status.last_passes = self.store.latest_passes()

    def raise_alarm(self, circuit="7P", kind=Kind.ALS_LOW, time_s=None, **fields):
        time_s = time_s or time.time()
        fields = {"evidence": {"current_a": 1.4, "limit_a": 2.0}} | fields
        key, severity = f"{circuit} {kind} {time_s}", wording.severity(kind)
        alarm = Alarm(key, kind, severity, time_s, circuit, **fields)
        self.store.commit([AlarmChange(alarm, AuditEntry(time_s, Action.RAISED))])

    def ask(self, method, path, body=None, headers=None):
        """As a plain script would. A `body` that is not bytes goes as JSON."""
        if body is not None and not isinstance(body, bytes):
            headers = {"Content-Type": "application/json"} | (headers or {})
            body = json.dumps(body).encode()
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=240)
        try:
            connection.request(method, path, body, headers or {})
            reply = connection.getresponse()
            return Reply(reply.status, reply.headers, reply.read())
        finally:
            connection.close()

    def get(self, path, headers=None):
        return self.ask("GET", path, None, headers)


@contextmanager
def served_post(folder, names=ODD_NAMES, web="", extra=""):
    site = load(folder, f"{POST}{circuits(*names)}{extra}[web]\n{web}")
    with open_store(site) as store:
        post, stop = ServedPost(site, store), threading.Event()
        main_loop = threading.Thread(target=post.keep_running, args=[stop], name="main loop")
        main_loop.start()
        try:
            post.serve()
            yield post
        finally:
            stop.set()
            main_loop.join()
            post.hang_up()
