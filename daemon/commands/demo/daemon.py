"""The daemon as the demo runs it: with a page, a simulated past and a view in the terminal."""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from rich.live import Live

from trackwatch.daemon.commands.demo.live_view import live_view
from trackwatch.daemon.commands.shared.events import event_line, event_printer
from trackwatch.daemon.common.records import AlarmEvent
from trackwatch.daemon.errors import InputError, RunError
from trackwatch.daemon.outputs.status import Status
from trackwatch.daemon.outputs.web.server import WebServer
from trackwatch.daemon.service.monitor import Monitor
from trackwatch.daemon.service.tasks import Tasks
from trackwatch.daemon.simulator.demo import past_being_written
from trackwatch.daemon.site.loader import load_site
from trackwatch.daemon.site.sections.web import LOOPBACK, WebSettings, is_loopback, parse_listen
from trackwatch.daemon.store.opening import open_store
from trackwatch.models.passes.result import PassResult

_RECENT_LINES = 6


def run_demo(
    site_path: Path,
    listen: str | None,
    seconds: float | None,
    stop: threading.Event,
    *,
    as_json: bool,
) -> None:
    site, web = load_site(site_path), None if listen is None else _web_settings(listen)
    is_terminal, zone = sys.stdout.isatty() and not as_json, site.post.zone
    recent: deque[str] = deque(maxlen=_RECENT_LINES)
    print_event = event_printer(zone, as_json=as_json)

    def announce(event: PassResult | AlarmEvent) -> None:
        # The stop cuts short a train that is entering, which would only puzzle a newcomer.
        if stop.is_set():
            return
        if is_terminal:
            recent.append(event_line(event, zone))
        else:
            print_event(event)

    # The simulated past comes with its own report.
    monitor = Monitor(site, announce, schedule_reports=False)
    server, status = _server(monitor.status, web), monitor.status
    heading = (
        "A simulated post. The first train is on its way; Ctrl-C stops.\n"
        f"Its page is at {server.address}"
    )
    with ExitStack() as cleanup:
        if is_terminal:
            view = Live(get_renderable=lambda: live_view(status, heading, list(recent)))
            cleanup.enter_context(view)
        else:
            print(heading, file=sys.stderr if as_json else sys.stdout, flush=True)
        tasks = Tasks()
        cleanup.callback(tasks.stop)
        tasks.start("web", server.run)
        is_written = cleanup.enter_context(past_being_written(site.path, time.time()))
        tasks.start("past", lambda _stop: _show_past_passes(status, is_written))
        if seconds is not None:
            timer = threading.Timer(seconds, stop.set)
            cleanup.callback(timer.cancel)
            timer.start()
        monitor.run(stop)


def _web_settings(listen: str) -> WebSettings:
    try:
        host, _ = parse_listen(listen)
    except ValueError as error:
        raise InputError(f"--listen {error}") from error
    if not is_loopback(host):
        raise InputError(
            f"--listen: other computers can reach {host}, so it needs users, and the demo has "
            "none. Use 127.0.0.1, or `trackwatch run` with [web.users] in a site file."
        )
    return WebSettings(listen=listen)


def _server(status: Status, web: WebSettings | None) -> WebServer:
    if web is None:
        with suppress(RunError):
            return WebServer(status, WebSettings(), simulated=True)
    return WebServer(status, web or WebSettings(listen=f"{LOOPBACK}:0"), simulated=True)


def _show_past_passes(status: Status, is_written: Callable[[], bool]) -> None:
    """Circuits that have had no live train yet show the last one of the past."""
    if not is_written():
        return
    with open_store(status.site) as store:
        for circuit, result in store.latest_passes().items():
            status.last_passes.setdefault(circuit, result)
