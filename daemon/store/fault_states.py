"""The state of each fault: ok, fault or unknown, since a time."""

import json

from trackwatch.daemon.store import rows
from trackwatch.daemon.store.database import Database
from trackwatch.models.diagnosis.finding import FaultKey, Finding, Kind

_PRESENT = {"ok": False, "fault": True, "unknown": None}
_COLUMNS = ", ".join((*FaultKey._fields, "state", "since_s", "evidence"))


def read_fault_states(
    db: Database,
    *,
    circuit: str | None = None,
    key: FaultKey | None = None,
    faults_only: bool = False,
) -> list[Finding]:
    """The `time_s` of each is when its state began. A fault that was never judged has none."""
    wanted = key._asdict() if key else {"circuit": circuit} if circuit else {}
    where = [f"{name} = ?" for name in wanted] + ["state = 'fault'" if faults_only else "true"]
    query = f"SELECT {_COLUMNS} FROM fault_states WHERE {' AND '.join(where)}"
    return [_state(*row) for row in db.execute(query, [part or "" for part in wanted.values()])]


def save_fault_state(db: Database, state: Finding) -> bool:
    key = [part or "" for part in state.fault_key]
    db.execute(
        f"INSERT OR REPLACE INTO fault_states ({_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
        [*key, state.state, state.time_s, rows.to_json(state.evidence)],
    )
    return True


def _state(
    kind: str,
    circuit: str,
    device: str,
    direction: str,
    signal: str,
    state: str,
    since_s: float,
    evidence: str,
) -> Finding:
    subject, part = (circuit or None, device or None), (direction or None, signal or None)
    return Finding(Kind(kind), since_s, _PRESENT[state], *subject, json.loads(evidence), *part)
