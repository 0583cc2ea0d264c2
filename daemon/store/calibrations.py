"""Measurements made on the track, each with the correction of later passes that it gave."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from trackwatch.daemon.store import rows
from trackwatch.daemon.store.database import Database
from trackwatch.models.circuit import Circuit, Direction, NeighbourEnd
from trackwatch.models.setup import Calibration, PartEstimates, WiredSignal


class CalibrationState(StrEnum):
    APPLIED = "applied"
    WAITING = "waiting"
    VOID = "void"
    WITHDRAWN = "withdrawn"


class Cause(StrEnum):
    """Why a measurement waits, or why its correction is void."""

    NO_TRAINS = "no_trains"
    TRAINS_DISAGREE = "trains_disagree"
    # It corrected an earlier version of the fit, and no traces are left to derive it again.
    OLD_FIT = "old_fit"
    SCALING = "scaling"
    WIRING = "wiring"
    DESCRIPTION = "description"
    METHOD = "method"
    CIRCUIT_REMOVED = "circuit_removed"


@dataclass(frozen=True)
class CalibrationRecord:
    """A current measured at `time_s` and typed in at `entered_s`. Uncertainties are 95 % shares.

    The measurement is evidence of the current unless it is withdrawn, whatever became of its
    correction. `from_trains_a` is what the trains that it was last compared with gave.
    `earlier_factor` is the factor that it had under an earlier version of the fit.

    `k_per`, `design`, `neighbour_ends` and `wiring` describe the circuit as it was when measured.
    The first release did not keep the last two.
    """

    circuit: str
    direction: Direction
    time_s: float
    measured_a: float
    measured_uncertainty: float
    factor: float | None
    uncertainty: float | None
    k_per: float | None
    passes_compared: int
    author: str
    note: str
    entered_s: float
    design: Circuit | None = None
    neighbour_ends: tuple[NeighbourEnd, ...] | None = None
    wiring: tuple[WiredSignal, ...] = ()
    id: int = 0
    forced: bool = False
    parts: PartEstimates | None = None
    fit_version: int = 1
    from_trains_a: float | None = None
    earlier_factor: float | None = None
    # Further trains may still be added to the few that the factor rests on.
    provisional: bool = False
    cause: Cause | None = None
    void_s: float | None = None
    withdrawn_s: float | None = None
    withdrawn_by: str | None = None
    withdrawn_reason: str | None = None

    @property
    def state(self) -> CalibrationState:
        if self.withdrawn_s is not None:
            return CalibrationState.WITHDRAWN
        if self.void_s is not None:
            return CalibrationState.VOID
        return CalibrationState.WAITING if self.factor is None else CalibrationState.APPLIED

    @property
    def calibration(self) -> Calibration:
        """The correction. Raises ValueError if none was derived."""
        if self.factor is None or self.uncertainty is None:
            raise ValueError(f"the measurement on {self.circuit} has given no correction")
        return Calibration(
            self.factor,
            self.uncertainty,
            self.direction,
            self.time_s,
            self.k_per,
            self.parts,
            self.fit_version,
        )


def add_calibration(db: Database, record: CalibrationRecord) -> int:
    """Give the new id."""
    return rows.insert(db, "calibrations", _without(record, "id"))


def update_correction(db: Database, record: CalibrationRecord) -> bool:
    """Keep what was derived. Somebody may have withdrawn or renamed it meanwhile: that stands."""
    values = _without(record, "id", "circuit", "withdrawn_s", "withdrawn_by", "withdrawn_reason")
    rows.update(db, "calibrations", record.id, values)
    return True


def mark_withdrawn(db: Database, record_id: int, time_s: float, author: str, reason: str) -> None:
    values = {"withdrawn_s": time_s, "withdrawn_by": author, "withdrawn_reason": reason}
    rows.update(db, "calibrations", record_id, values)


def read_calibrations(db: Database, circuit: str | None = None) -> list[CalibrationRecord]:
    """The records of one circuit or of all, in the order they were measured and then entered."""
    query = "SELECT * FROM calibrations WHERE ?1 IS NULL OR circuit = ?1 ORDER BY time_s, id"
    return [rows.build(CalibrationRecord, row) for row in rows.select(db, query, [circuit])]


def revision(db: Database) -> int:
    """A number that changes whenever a person enters or withdraws a measurement."""
    return int(db.execute("SELECT count(*) + count(withdrawn_s) FROM calibrations").fetchone()[0])


def _without(record: CalibrationRecord, *names: str) -> dict[str, Any]:
    return {name: value for name, value in rows.fields_of(record).items() if name not in names}
