"""The daemon's life as a service: one monitor after another, as the site file is reloaded."""

import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

from trackwatch.daemon.errors import InputError, RunError
from trackwatch.daemon.outputs.web.server import tls_context
from trackwatch.daemon.processing.pipeline.recorder import Announce
from trackwatch.daemon.service.monitor import TICK_S, Continuity, Monitor
from trackwatch.daemon.service.process import tell_systemd
from trackwatch.daemon.site.loader import load_site
from trackwatch.daemon.site.model import Site

log = logging.getLogger(__name__)

_KEPT = "The site file was not reloaded, and the old settings stay in force.\n%s"
# However fast the signals come, the track is watched between reloads: long enough to find a dead
# device.
_LEAST_RUN_S = 5.0


class Service:
    def __init__(self, site_path: Path, announcer: Callable[[Site], Announce]) -> None:
        self._site_path, self._announcer = site_path, announcer
        self._running, self._continuity = ExitStack(), Continuity()
        self._reloaded_s = -math.inf
        self._is_put_off = False

    def run(self, stop: threading.Event, reload: threading.Event) -> None:
        # A reload that can start neither site file would leave polling on.
        with closing(self._continuity.polling), self._running:
            monitor = self._start(load_site(self._site_path))
            tell_systemd("READY=1")
            while not stop.wait(TICK_S):
                monitor.tick()
                tell_systemd("WATCHDOG=1")
                if monitor.has_new_rename():
                    reload.set()
                if reload.is_set() and self._may_reload(monitor):
                    reload.clear()
                    tell_systemd("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
                    monitor = self._reloaded(monitor)
                    tell_systemd("READY=1")
            tell_systemd("STOPPING=1")

    def _start(self, site: Site) -> Monitor:
        return self._enter(Monitor(site, self._announcer(site), self._continuity))

    def _enter(self, monitor: Monitor) -> Monitor:
        self._running.enter_context(monitor.started())
        return monitor

    def _may_reload(self, monitor: Monitor) -> bool:
        was_put_off, self._is_put_off = self._is_put_off, bool(monitor.status.unstored)
        if self._is_put_off and not was_put_off:
            log.warning("The reload waits until the results that are in memory have been stored")
        return not self._is_put_off and time.monotonic() - self._reloaded_s >= _LEAST_RUN_S

    def _reloaded(self, old: Monitor) -> Monitor:
        try:
            site = load_site(self._site_path)
            if site.web:
                # A bad certificate would otherwise show only after the old page had stopped.
                tls_context(site.web)
            new = Monitor(site, self._announcer(site), self._continuity)
        except InputError as error:
            log.error(_KEPT, error)
            return old
        self._continuity.is_reloading = True
        self._running.close()
        try:
            self._enter(new)
        except (InputError, RunError, OSError) as error:
            # Only trying can show that a port is taken or a folder is closed to us.
            log.error(_KEPT, error)
            new = self._start(old.status.site)
        else:
            log.info("Reloaded %s", self._site_path)
        self._continuity.is_reloading = False
        self._reloaded_s = time.monotonic()
        return new
