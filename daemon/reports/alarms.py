"""A period's alarms, counted by subject and kind."""

from collections.abc import Iterator

from trackwatch.daemon.alarms.operator_actions import list_alarms
from trackwatch.daemon.reports.facts import AlarmTally
from trackwatch.daemon.reports.period import Period
from trackwatch.daemon.store.alarm_records import Alarm
from trackwatch.daemon.store.database import Database
from trackwatch.models.diagnosis.finding import Kind

_PAGE = 2000


def alarm_tallies(db: Database, period: Period) -> tuple[AlarmTally, ...]:
    """The earliest trouble comes first.

    Shelved alarms count. Those that never stood on their own do not: a dead module is one alarm.
    """
    tallies: dict[tuple[Kind, str | None, str | None], AlarmTally] = {}
    for alarm in _newest_first(db, period):
        trouble = alarm.fault_key[:3]
        later = tallies.get(trouble) or AlarmTally(*trouble, 0, 0, alarm.raised_s, False)
        still_open = alarm.closed_s is None or alarm.closed_s >= period.stop_s
        tallies[trouble] = AlarmTally(
            *trouble, later.count + 1, alarm.raised_s, later.last_s, later.open_at_end or still_open
        )
    return tuple(sorted(tallies.values(), key=lambda tally: tally.first_s))


def _newest_first(db: Database, period: Period) -> Iterator[Alarm]:
    after_id = None
    while page := list_alarms(
        db, start_s=period.start_s, stop_s=period.stop_s, after_id=after_id, limit=_PAGE
    ):
        yield from (alarm for alarm in page if alarm.announced)
        after_id = page[-1].id
