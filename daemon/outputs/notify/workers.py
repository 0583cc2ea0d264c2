"""The daemon's task that sends notifications, with a worker and a thread for each recipient.

A recipient is one `[[notify]]` table, and its URL may hold several addresses. A notice stays in
the outbox until all of them have it, and remembers those that do. Alarm notices that are owed to
the same addresses make one message, so a failing address neither holds up nor floods the others.
"""

import logging
import sqlite3
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

from trackwatch.daemon.errors import InputError, RunError
from trackwatch.daemon.outputs.notify.sender import Sender, SendError
from trackwatch.daemon.processing.notices.messages import compose
from trackwatch.daemon.site.model import Site
from trackwatch.daemon.store.database import StoreError, transaction, wait_for_locks
from trackwatch.daemon.store.notices import (
    ALARM_TOPIC,
    Notice,
    drop_orphans,
    note_reached,
    settle_notices,
    waiting_notices,
)
from trackwatch.daemon.store.opening import open_store
from trackwatch.daemon.store.store import Store
from trackwatch.models.diagnosis.finding import SEVERITIES

log = logging.getLogger(__name__)

_STEP_S = 0.25
# Alarms are gathered until none has come for the quiet time, but no longer than the longest.
_QUIET_S, _LONGEST_GATHERING_S = 1.0, 2.5
# The first and the greatest pause before a message is tried again.
_ALARM_PAUSES_S = 1.0, 30.0
_PARTLY_SENT_PAUSES_S = 1.0, 120.0
_DOCUMENT_PAUSES_S = 1.0, 900.0
_UNANSWERED_PAUSES_S = 60.0, 900.0
# Stands among a notice's reached addresses once a server took it and never answered.
_UNANSWERED = "unanswered"
_FAILING_AFTER_S = 60.0
# A hanging server must not hold up a stop: what it has not taken stays in the outbox.
_LONGEST_STOP_S = 3.0


@dataclass(frozen=True)
class RecipientStatus:
    """`last_error` is why delivery is held up. `is_failing` is None while that is not yet clear."""

    name: str
    waiting: int
    sent: int
    last_error: str | None
    is_failing: bool | None


class _Group(NamedTuple):
    """The notices that go as one message: one document, or alarms owed to the same addresses."""

    document: str | None
    reached: tuple[str, ...]

    @property
    def pauses_s(self) -> tuple[float, float]:
        if _UNANSWERED in self.reached:
            return _UNANSWERED_PAUSES_S
        if self.document:
            return _DOCUMENT_PAUSES_S
        return _PARTLY_SENT_PAUSES_S if self.reached else _ALARM_PAUSES_S


_NEW_ALARMS = _Group(None, ())


class DeliveryWorker:
    """Empties one recipient's outbox. `unstored` gives the notices that a full disk keeps out."""

    def __init__(self, site: Site, name: str, unstored: Callable[[], Sequence[Notice]]) -> None:
        self._site, self._name, self._unstored = site, name, unstored
        self._recipient = site.recipients[name]
        self._store: Store | None = None
        self._sender: Sender | None = None
        # By a notice's key: when it was first seen waiting, and when it first failed.
        self._seen_s: dict[str, float] = {}
        self._failed_s: dict[str, float] = {}
        # What the store does not know yet. While the disk is full, this prevents repeats.
        self._sent_keys: set[str] = set()
        self._reached: dict[str, tuple[str, ...]] = {}
        self._retry_s: dict[_Group, float] = {}
        self._sent = 0
        self._error: str | None = None
        self._is_failing: bool | None = None

    def status(self) -> RecipientStatus:
        waiting = len(self._seen_s)
        return RecipientStatus(self._name, waiting, self._sent, self._error, self._is_failing)

    def run(self, stop: threading.Event) -> None:
        try:
            try:
                # Loading Apprise takes a while, and the first alarm should not wait for it.
                self._connect()
            except InputError as error:
                self._note_error(error)
            while not stop.wait(_STEP_S):
                self.step(time.monotonic())
            self.step(time.monotonic(), gather=False)
        finally:
            if self._store:
                self._store.close()

    def step(self, now_s: float, *, gather: bool = True) -> None:
        """Send what is due at this time of the steady clock."""
        groups = self._waiting_groups(now_s)
        self._retry_s = {group: at_s for group, at_s in self._retry_s.items() if group in groups}
        due = [
            group
            for group, notices in groups.items()
            if now_s >= self._retry_s.get(group, now_s)
            and not (gather and self._is_gathering(notices, now_s))
        ]
        if _NEW_ALARMS in due:
            # An address that works again must hear of older alarms before this one.
            due = [
                g for g in groups if not g.document and g.reached and _UNANSWERED not in g.reached
            ]
            due.append(_NEW_ALARMS)
        else:
            # One message a step, so that a new alarm goes ahead of a pile of documents.
            due = sorted(due, key=lambda group: bool(group.document))[:1]
        for group in due:
            self._deliver(group, groups[group], now_s)
        if due:
            self._waiting_groups(now_s)
        self._judge(now_s)

    def _is_gathering(self, notices: list[Notice], now_s: float) -> bool:
        ages_s = [now_s - self._seen_s[notice.key] for notice in notices]
        return min(ages_s) < _QUIET_S and max(ages_s) < _LONGEST_GATHERING_S

    def _deliver(self, group: _Group, notices: list[Notice], now_s: float) -> None:
        reached = set(group.reached)
        try:
            self._send(notices, reached)
        except (SendError, InputError) as error:
            self._note_error(error)
            if isinstance(error, SendError) and error.is_unanswered:
                reached.add(_UNANSWERED)
            group = group._replace(reached=tuple(sorted(reached)))
            for notice in notices:
                self._failed_s.setdefault(notice.key, now_s)
                if notice.reached != group.reached:
                    self._reached[notice.key] = group.reached
            least_s, greatest_s = group.pauses_s
            # Waiting for as long as the failure has lasted doubles the pause each time.
            failing_s = now_s - min(self._failed_s[notice.key] for notice in notices)
            self._retry_s[group] = now_s + min(least_s + failing_s, greatest_s)
        else:
            self._sent += 1
            self._sent_keys |= {notice.key for notice in notices}
            self._retry_s.pop(group, None)
            if self._error and self._failed_s.keys() <= self._sent_keys:
                log.info('Notifications reach "%s" again', self._name)
                self._error = None

    def _judge(self, now_s: float) -> None:
        if not self._seen_s:
            self._is_failing = False if self._store else None
        elif now_s - min(self._failed_s.values(), default=now_s) >= _FAILING_AFTER_S:
            self._is_failing = True

    def _note_error(self, error: Exception) -> None:
        if str(error) != self._error:
            log.warning('Notifications to "%s" wait: %s', self._name, error)
        # The next try reads the URL again, so a file that is put right needs no restart.
        self._error, self._sender = str(error), None

    def _connect(self) -> Sender:
        self._sender = self._sender or Sender(self._recipient)
        return self._sender

    def _send(self, notices: list[Notice], reached: set[str]) -> None:
        sender, post = self._connect(), self._site.post
        language = self._recipient.language or post.language
        # A report's title names the post already.
        prefix = "" if notices[0].topic == "report" else post.name
        title, body = compose(notices, prefix, language, sender.limits)
        severities = [notice.severity for notice in notices if notice.severity]
        severity = max(severities, key=SEVERITIES.index, default=None)
        sender.send(title, body, severity, notices[0].attachments, reached)

    def _waiting_groups(self, now_s: float) -> dict[_Group, list[Notice]]:
        """The groups that wait, in the order of their oldest notices."""
        waiting = self._waiting()
        self._seen_s = {notice.key: self._seen_s.get(notice.key, now_s) for notice in waiting}
        self._failed_s = {key: at_s for key, at_s in self._failed_s.items() if key in self._seen_s}
        groups: dict[_Group, list[Notice]] = {}
        for notice in waiting:
            document = None if notice.topic == ALARM_TOPIC else notice.key
            groups.setdefault(_Group(document, notice.reached), []).append(notice)
        return groups

    def _waiting(self) -> list[Notice]:
        """The notices still to be sent. This also tells the store what has been sent."""
        # Memory first: a notice that is being committed is then seen twice rather than never.
        unstored = [notice for notice in self._unstored() if notice.recipient == self._name]
        stored: list[Notice] = []
        sent, reached = set(self._sent_keys), dict(self._reached)
        with suppress(StoreError, sqlite3.Error):
            if self._store is None:
                self._store = open_store(self._site)
                # This write can wait for another program's; the next alarm cannot.
                wait_for_locks(self._store.db, _STEP_S)
            stored = waiting_notices(self._store.db, self._name)
            # While the recorder still holds a notice, its key must be remembered.
            self._save(self._store, {n.key for n in stored} - {n.key for n in unstored})
        notices = {n.key: n for n in (*stored, *unstored) if n.key not in sent}
        return [replace(n, reached=reached[k]) if k in reached else n for k, n in notices.items()]

    def _save(self, store: Store, keys: set[str]) -> None:
        done, changed = keys & self._sent_keys, keys & self._reached.keys()
        if done or changed:
            with transaction(store.db):
                note_reached(store.db, self._name, {key: self._reached[key] for key in changed})
                settle_notices(store.db, self._name, done)
            self._sent_keys -= done
            self._reached = {key: value for key, value in self._reached.items() if key not in keys}


class Notifier:
    """Runs every recipient's worker, so that no recipient waits for another."""

    def __init__(self, site: Site, unstored: Callable[[], Sequence[Notice]] = tuple) -> None:
        self._site = site
        self._workers = {name: DeliveryWorker(site, name, unstored) for name in site.recipients}

    def status(self) -> list[RecipientStatus]:
        """Callable from any thread."""
        return [worker.status() for worker in self._workers.values()]

    def run(self, stop: threading.Event) -> None:
        threads = [
            threading.Thread(target=worker.run, args=[stop], name=f"notify {name}", daemon=True)
            for name, worker in self._workers.items()
        ]
        for thread in threads:
            thread.start()
        self._drop_orphans()
        while not stop.wait(1):
            for thread in threads:
                if not thread.is_alive() and not stop.is_set():
                    raise RunError(f"The task '{thread.name}' has ended.")
        deadline_s = time.monotonic() + _LONGEST_STOP_S
        for thread in threads:
            thread.join(max(deadline_s - time.monotonic(), 0))

    def _drop_orphans(self) -> None:
        with suppress(StoreError, sqlite3.Error), open_store(self._site) as store:
            if count := drop_orphans(store.db, list(self._workers)):
                log.warning("Dropped %d notifications for recipients no longer listed", count)
