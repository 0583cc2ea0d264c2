"""The daemon as a process of the system: its log, its signals, and what it tells systemd.

This module imports nothing slow, so that signals are caught before the rest is loaded.
"""

import logging
import os
import signal
import socket
import threading

log = logging.getLogger(__name__)

_SYSLOG_PRIORITY = {logging.CRITICAL: 2, logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}


class _JournalFormatter(logging.Formatter):
    """journald adds the time itself, and reads each line's priority from a prefix."""

    def format(self, record: logging.LogRecord) -> str:
        priority = _SYSLOG_PRIORITY.get(record.levelno, 7)
        return "\n".join(f"<{priority}>{line}" for line in super().format(record).splitlines())


def start_logging(level: int = logging.INFO, *, timed: bool = True) -> None:
    handler = logging.StreamHandler()
    if "JOURNAL_STREAM" in os.environ and not os.isatty(2):
        handler.setFormatter(_JournalFormatter())
    elif timed:
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    # Libraries log addresses with their secrets at the lower levels.
    logging.basicConfig(level=logging.WARNING, format="%(message)s", handlers=[handler], force=True)
    logging.getLogger("trackwatch").setLevel(level)


def stop_on_signals() -> threading.Event:
    """An event that is set by SIGTERM or Ctrl-C."""
    return event_on(signal.SIGTERM, signal.SIGINT)


def event_on(*numbers: signal.Signals) -> threading.Event:
    event = threading.Event()

    def handle(_number: int, _frame: object) -> None:
        # A handler interrupts the main thread, which may be holding this event's lock.
        threading.Thread(target=event.set).start()

    for number in numbers:
        signal.signal(number, handle)
    return event


def tell_systemd(*assignments: str) -> None:
    """Send lines of sd_notify(3), such as READY=1. Without systemd, nothing is sent."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    if address.startswith("@"):
        address = "\0" + address[1:]
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.sendto("\n".join(assignments).encode(), socket.MSG_DONTWAIT, address)
    except OSError as error:
        log.debug("systemd was not told %s: %s", assignments, error)
