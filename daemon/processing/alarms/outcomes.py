"""The share of alarms that proved true, by kind: the diagnosis's figures from real track."""

from collections import Counter, defaultdict
from dataclasses import dataclass

from trackwatch.daemon.store.alarm_records import Outcome
from trackwatch.daemon.store.database import Database
from trackwatch.models.diagnosis.finding import Kind


@dataclass(frozen=True)
class OutcomeCounts:
    """How many alarms of one kind were marked in each way, and how many not at all."""

    kind: Kind
    true: int
    false: int
    work: int
    unmarked: int

    @property
    def true_share(self) -> float | None:
        """The share of the marked alarms that were true, or None if none is marked."""
        marked = self.true + self.false + self.work
        return self.true / marked if marked else None


def count_outcomes(
    db: Database, start_s: float, stop_s: float, circuit: str | None = None
) -> list[OutcomeCounts]:
    """Count the alarms raised from `start_s` until `stop_s`, in Unix seconds.

    An alarm that was always hidden by its cause counts only if somebody has marked it.
    """
    counts: dict[str, Counter[str | None]] = defaultdict(Counter)
    for kind, outcome, count in db.execute(
        """SELECT kind, outcome, count(*) FROM alarms
        WHERE raised_s >= ?1 AND raised_s < ?2 AND (?3 IS NULL OR circuit = ?3)
            AND (announced IS NOT NULL OR outcome IS NOT NULL)
        GROUP BY kind, outcome""",
        [start_s, stop_s, circuit],
    ):
        counts[kind][outcome] = count
    return [
        OutcomeCounts(kind, of[Outcome.TRUE], of[Outcome.FALSE], of[Outcome.WORK], of[None])
        for kind in Kind
        if (of := counts.get(kind))
    ]
