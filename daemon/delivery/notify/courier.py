"""Empties one receiver's outbox. Each has its own thread, so none waits for another."""

import logging
import math
import sqlite3
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from trackwatch.daemon.delivery.notify.letters import grouped
from trackwatch.daemon.delivery.notify.sender import Sender, SendError
from trackwatch.daemon.errors import InputError
from trackwatch.daemon.site.model import Site
from trackwatch.daemon.store.database import StoreError, transaction, wait_for_locks
from trackwatch.daemon.store.notices import ALARM_TOPIC, Notice, settle_notices, waiting_notices
from trackwatch.daemon.store.opening import open_store
from trackwatch.daemon.store.store import Store
from trackwatch.models.diagnosis.finding import SEVERITIES

log = logging.getLogger(__name__)

_LOOK_S = 0.25
# Alarms are gathered until none has come for the first time, but no longer than the second.
_LULL_S, _LONGEST_GATHERING_S = 1.0, 2.5
_LEAST_PAUSE_S, _GREATEST_PAUSE_S = 1.0, 30.0
_GREATEST_DOCUMENT_PAUSE_S = 900.0


@dataclass(frozen=True)
class ReceiverStatus:
    """`last_error` is why delivery is held up, and None again once it works."""

    name: str
    waiting: int
    sent: int
    last_error: str | None


class Courier:
    """`unstored` gives the notices that a full disk has kept out of the outbox."""

    def __init__(self, site: Site, name: str, unstored: Callable[[], Sequence[Notice]]) -> None:
        self._site, self._name, self._unstored = site, name, unstored
        self._receiver = site.receivers[name]
        self._store: Store | None = None
        self._sender: Sender | None = None
        # By key: when each was first seen waiting; and those sent that the store still lists.
        self._seen_s: dict[str, float] = {}
        self._sent_keys: set[str] = set()
        # When to try again, and the pause before that: one for all alarms, one for each document.
        self._retries: dict[str, tuple[float, float]] = {}
        self._sent = 0
        self._error: str | None = None

    def status(self) -> ReceiverStatus:
        return ReceiverStatus(self._name, len(self._seen_s), self._sent, self._error)

    def run(self, stop: threading.Event) -> None:
        try:
            # Loading Apprise takes a while, and the first alarm should not wait for it.
            self._attempt(self._connect)
            while not stop.wait(_LOOK_S):
                self.step(time.monotonic())
            self.step(time.monotonic(), gather=False)
        finally:
            if self._store:
                self._store.close()

    def step(self, now_s: float, *, gather: bool = True) -> None:
        """Send what is due at this time of the steady clock."""
        waiting = self._waiting()
        self._seen_s = {notice.key: self._seen_s.get(notice.key, now_s) for notice in waiting}
        lanes: dict[str, list[Notice]] = {ALARM_TOPIC: []}
        for notice in waiting:
            lane = ALARM_TOPIC if notice.topic == ALARM_TOPIC else notice.key
            lanes.setdefault(lane, []).append(notice)
        self._retries = {lane: retry for lane, retry in self._retries.items() if lanes.get(lane)}
        for lane, notices in lanes.items():
            retry_s, _ = self._retries.get(lane, (-math.inf, 0))
            if notices and now_s >= retry_s and not (gather and self._gathering(notices, now_s)):
                self._deliver(lane, notices, now_s)
                # One message a step, so that a new alarm goes ahead of a pile of documents.
                return

    def _gathering(self, notices: list[Notice], now_s: float) -> bool:
        ages_s = [now_s - self._seen_s[notice.key] for notice in notices]
        return min(ages_s) < _LULL_S and max(ages_s) < _LONGEST_GATHERING_S

    def _deliver(self, lane: str, notices: list[Notice], now_s: float) -> None:
        if self._attempt(lambda: self._send(notices)):
            self._sent += 1
            self._sent_keys |= {notice.key for notice in notices}
            self._retries.pop(lane, None)
            if self._error:
                log.info('Notifications reach "%s" again', self._name)
            self._error = None
            self._waiting()
        else:
            greatest_s = _GREATEST_PAUSE_S if lane == ALARM_TOPIC else _GREATEST_DOCUMENT_PAUSE_S
            _, pause_s = self._retries.get(lane, (0, 0))
            pause_s = min(max(2 * pause_s, _LEAST_PAUSE_S), greatest_s)
            self._retries[lane] = now_s + pause_s, pause_s

    def _attempt(self, work: Callable[[], object]) -> bool:
        try:
            work()
        except (SendError, InputError) as error:
            if str(error) != self._error:
                log.warning('Notifications to "%s" wait: %s', self._name, error)
            # The next try reads the URL again, so a file that is put right needs no restart.
            self._error, self._sender = str(error), None
            return False
        return True

    def _connect(self) -> Sender:
        self._sender = self._sender or Sender(self._receiver)
        return self._sender

    def _send(self, notices: list[Notice]) -> None:
        sender, post = self._connect(), self._site.post
        title, body = grouped(notices, self._receiver.language or post.language, sender.room)
        severities = [notice.severity for notice in notices if notice.severity]
        severity = max(severities, key=SEVERITIES.index, default=None)
        if notices[0].topic != "report":
            title = f"{post.name}: {title}"
        sender.send(title, body, severity, notices[0].attachments)

    def _waiting(self) -> list[Notice]:
        """Also strikes off what was sent. While the disk refuses that, memory prevents repeats."""
        # Memory first: a notice that is being committed is then seen twice rather than never.
        unstored = [notice for notice in self._unstored() if notice.receiver == self._name]
        stored: list[Notice] = []
        sent = set(self._sent_keys)
        with suppress(StoreError, sqlite3.Error):
            if self._store is None:
                self._store = open_store(self._site)
                # Striking off can wait for another program's write; the next alarm cannot.
                wait_for_locks(self._store.db, _LOOK_S)
            stored = waiting_notices(self._store.db, self._name)
            # While the recorder still holds a notice, its key must be remembered.
            if done := sent & {n.key for n in stored} - {n.key for n in unstored}:
                with transaction(self._store.db):
                    settle_notices(self._store.db, self._name, done)
                self._sent_keys -= done
        return list({n.key: n for n in (*stored, *unstored) if n.key not in sent}.values())
