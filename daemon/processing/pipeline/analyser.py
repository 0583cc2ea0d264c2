"""Analyses entries: in this process for a replay, or in a child so that polling never waits."""

import logging
import math
import os
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection, Pipe
from typing import TypeAlias

from trackwatch.daemon.common.children import module_command
from trackwatch.daemon.common.records import PassRecord
from trackwatch.daemon.processing.calibration import Calibrator
from trackwatch.daemon.store.calibrations import CalibrationRecord
from trackwatch.models.diagnosis.finding import Finding
from trackwatch.models.passes.analysis import analyse
from trackwatch.models.passes.entry import Entry
from trackwatch.models.passes.result import Analysis, Method, PassResult, Reason, Verdict
from trackwatch.models.passes.witness import RecentTrains
from trackwatch.models.setup import FIT_VERSION, CircuitSetup

log = logging.getLogger(__name__)

Analysed: TypeAlias = PassRecord | CalibrationRecord | Finding
_Analyse: TypeAlias = Callable[[CircuitSetup, Entry], Analysis]

_LONGEST_ANALYSIS_S = 30.0
_WORKER_NICENESS = 5


class Analyser:
    """Analyses each entry as it is submitted, under the corrections that `calibrator` gives."""

    def __init__(self, calibrator: Calibrator | None = None) -> None:
        self._calibrator = calibrator
        self._recent = RecentTrains(calibrator.passes_before if calibrator else None)
        self._done: queue.SimpleQueue[Analysed] = queue.SimpleQueue()

    def submit(self, setup: CircuitSetup, entry: Entry) -> None:
        self._analyse(setup, entry, _analysis_or_failure)

    def collect(self) -> list[Analysed]:
        """What is ready, in the order of the entries."""
        return [self._done.get() for _ in range(self._done.qsize())]

    def review_calibrations(self, now_s: float, most_derived: float = math.inf) -> None:
        if self._calibrator:
            self._calibrator.review(now_s, most_derived)
            for news in self._calibrator.take():
                self._done.put(news)

    def _analyse(self, setup: CircuitSetup, entry: Entry, analyse: _Analyse) -> None:
        if calibrator := self._calibrator:
            setup = calibrator.setup(setup.name, entry.release_s)
        record = analysed(setup, entry, analyse)
        if calibrator:
            if calibrator.follow(record):
                record = analysed(calibrator.setup(setup.name, entry.release_s), entry, analyse)
            for news in calibrator.take():
                self._done.put(news)
        self._done.put(replace(record, result=self._recent.review(record.result, setup.limits)))


def analysed(setup: CircuitSetup, entry: Entry, analyse: _Analyse | None = None) -> PassRecord:
    """The record of one train. If its analysis fails, it has no current but keeps its traces."""
    analysis = (analyse or _analysis_or_failure)(setup, entry)
    return PassRecord(analysis.result, setup, entry.traces, analysis.fitted, entry.free_v)


class SubprocessAnalyser(Analyser):
    """Hands entries to a child process. `run` is its task, and finishes the queue on a stop."""

    def __init__(
        self, calibrator: Calibrator | None = None, wall_s: Callable[[], float] = time.time
    ) -> None:
        super().__init__(calibrator)
        self._wall_s = wall_s
        self._waiting: queue.SimpleQueue[tuple[CircuitSetup, Entry]] = queue.SimpleQueue()

    def submit(self, setup: CircuitSetup, entry: Entry) -> None:
        self._waiting.put((setup, entry))

    def run(self, stop: threading.Event) -> None:
        self._worker = _Worker()
        try:
            while not (stop.is_set() and self._waiting.empty()):
                # Trains come first: after an upgrade, every calibration is derived again.
                self.review_calibrations(self._wall_s(), 1 if self._waiting.empty() else 0)
                with suppress(queue.Empty):
                    self._analyse(*self._waiting.get(timeout=0.2), self._in_worker)
        finally:
            self._worker.close()

    def _in_worker(self, setup: CircuitSetup, entry: Entry) -> Analysis:
        # The worker may have died while idle, so the entry gets a second one.
        for _ in range(2):
            if analysis := self._worker.analyse(setup, entry):
                return analysis
            log.error("The analysis worker failed on %s; starting another", setup.name)
            self._worker.close()
            self._worker = _Worker()
        return _failure(setup, entry)


class _Worker:
    """The child process. It ends when its pipe closes, so a killed daemon leaves no orphan."""

    def __init__(self) -> None:
        self._pipe, theirs = Pipe()
        with theirs:
            command = module_command(__name__, theirs.fileno())
            self._process = subprocess.Popen(
                command,
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                start_new_session=True,
            )

    def analyse(self, setup: CircuitSetup, entry: Entry) -> Analysis | None:
        try:
            self._pipe.send((setup, entry))
            return self._pipe.recv() if self._pipe.poll(_LONGEST_ANALYSIS_S) else None
        except (EOFError, OSError):
            return None

    def close(self) -> None:
        self._pipe.close()
        self._process.kill()
        self._process.wait()


def _analysis_or_failure(setup: CircuitSetup, entry: Entry) -> Analysis:
    try:
        return analyse(setup, entry)
    except Exception:
        # One odd train must not stop the monitor; its traces are kept as evidence.
        log.exception("The analysis of a pass over %s failed", setup.name)
        return _failure(setup, entry)


def _failure(setup: CircuitSetup, entry: Entry) -> Analysis:
    method = Method.FIT if setup.k_per is None else Method.FIXED
    verdict, reason = Verdict.NOT_MEASURED, Reason.ANALYSIS_FAILED
    result = PassResult(
        setup.name,
        entry.release_s,
        method,
        verdict,
        setup.limits.als_min_a,
        reason,
        fit_version=FIT_VERSION,
    )
    return Analysis(result, {})


def _serve(pipe: Connection) -> None:
    # systemd signals every process of the service, but the daemon still has entries to finish.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    os.nice(_WORKER_NICENESS)
    try:
        while True:
            pipe.send(_analysis_or_failure(*pipe.recv()))
    except (EOFError, OSError):
        return


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
