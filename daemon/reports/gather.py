"""From the store to the facts of a period, one circuit at a time so that memory stays small."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version

import numpy as np

from trackwatch.daemon.reports.alarms import alarm_tallies
from trackwatch.daemon.reports.facts import AlarmTally, CircuitFacts, DirectionFacts, Facts
from trackwatch.daemon.reports.passes import Passes, currents, spread, trend, wet_currents
from trackwatch.daemon.reports.period import DAY, Period, day_of, quarter_of
from trackwatch.daemon.reports.settings import settings_used
from trackwatch.daemon.site.model import Site
from trackwatch.daemon.store.calibrations import CalibrationRecord, read_calibrations
from trackwatch.daemon.store.database import Database, snapshot
from trackwatch.daemon.store.levels.history import monitored_share
from trackwatch.daemon.store.opening import post_record
from trackwatch.daemon.store.passes import read_settings
from trackwatch.daemon.store.reports import has_record, recorded_circuits
from trackwatch.models.circuit import Direction
from trackwatch.models.neighbours import sending_capacitor_channels
from trackwatch.models.passes.result import Reason, Verdict
from trackwatch.models.setup import CODE_SIGNALS, SENT_SIGNALS, Limits


@contextmanager
def _record_of(site: Site) -> Iterator[Database]:
    """One state of the post's store. If there is none it reads as empty, and none is made."""
    with post_record(site) as db, snapshot(db):
        yield db


def default_quarter(site: Site, now_s: float) -> Period:
    """The last that is over; the present one at a post that has no record of the last."""
    present = quarter_of(day_of(now_s, site.post.zone), site.post.zone)
    last = quarter_of(present.first_day - DAY, site.post.zone)
    with _record_of(site) as db:
        return last if has_record(db, last.start_s, last.stop_s) else present


def gather(site: Site, period: Period, now_s: float) -> Facts:
    with _record_of(site) as db:
        return _Gatherer(db, site, period, now_s).facts()


class _Gatherer:
    def __init__(self, db: Database, site: Site, period: Period, now_s: float) -> None:
        self._db, self._site, self._period, self._now_s = db, site, period, now_s
        self._setups = {setup.name: setup for setup in site.circuits}
        self._channels = {channel.name for device in site.devices for channel in device.channels}
        shared = sending_capacitor_channels(site.circuits)
        self._channels |= {name for name, source in shared.items() if source in self._channels}
        self._calibrations = _calibrations(db, period)

    def facts(self) -> Facts:
        db, start_s, stop_s = self._db, self._period.start_s, self._period.stop_s
        departed = recorded_circuits(db, start_s, stop_s) - self._setups.keys()
        names = [*self._setups, *sorted(departed)]
        elapsed_s = self._now_s if start_s < self._now_s < stop_s else stop_s
        shares = monitored_share(db, names, start_s, elapsed_s)
        alarms = alarm_tallies(db, self._period)
        circuits = tuple(
            self._circuit(name, shares[name], [each for each in alarms if each.circuit == name])
            for name in names
        )
        calibrations = tuple(
            record
            for name in names
            for direction in Direction
            for record in self._calibrations[name, direction]
        )
        post, trackwatch = self._site.post.name, version("trackwatch")
        return Facts(post, self._period, self._now_s, trackwatch, circuits, alarms, calibrations)

    def _circuit(self, name: str, share: float, alarms: Sequence[AlarmTally]) -> CircuitFacts:
        passes = Passes.read(self._db, name, self._period)
        ids = np.unique(passes.settings_id).astype(int).tolist()
        settings = {each: read_settings(self._db, each) for each in ids}
        limits = {each: then.setup.limits for each, then in settings.items()}
        return CircuitFacts(
            name=name,
            in_site_file=name in self._setups,
            monitored_share=share,
            passes_not_measured=passes.by_verdict()[Verdict.NOT_MEASURED],
            directions=tuple(
                self._direction(name, each, passes.where(passes.direction == each), limits)
                for each in self._directions(name, passes)
            ),
            settings=settings_used(passes, settings),
            alarms=tuple(alarms),
        )

    def _directions(self, name: str, passes: Passes) -> list[Direction]:
        """Those that are wired now or were then. Every circuit has at least one."""
        seen = set(passes.direction[passes.reason != Reason.NOT_WIRED].tolist())
        return [
            direction
            for direction in Direction
            if direction in seen
            or any(
                f"{name}.{signal}" in self._channels
                for signal in (*CODE_SIGNALS[direction], *SENT_SIGNALS[direction])
            )
        ] or [Direction.FORWARD]

    def _direction(
        self, name: str, direction: Direction, passes: Passes, limits: dict[int, Limits]
    ) -> DirectionFacts:
        measured = passes.measured()
        latest, setup = measured or passes, self._setups.get(name)
        present_limits = setup.limits if setup else None
        return DirectionFacts(
            direction=direction,
            decision=passes.decision(),
            limits=limits[int(latest.settings_id[-1])] if latest else present_limits,
            passes=passes.by_verdict(),
            reasons=passes.by_reason(),
            witnesses=measured.by_witness(),
            currents=currents(measured, limits) if measured else None,
            wet_currents=wet_currents(measured, limits),
            first_gap_s=spread(passes.first_gap_s, passes.timing_resolution_s),
            zone_m=spread(passes.zone_m, passes.zone_uncertainty_m),
            trend=trend(measured, self._period) if measured else None,
            calibration=next(reversed(self._calibrations[name, direction]), None),
        )


def _calibrations(
    db: Database, period: Period
) -> defaultdict[tuple[str, Direction], list[CalibrationRecord]]:
    """The last one before the period, and those made in it."""
    found: defaultdict[tuple[str, Direction], list[CalibrationRecord]] = defaultdict(list)
    for record in read_calibrations(db):
        if record.time_s < period.start_s:
            found[record.circuit, record.direction] = [record]
        elif record.time_s < period.stop_s:
            found[record.circuit, record.direction].append(record)
    return found
