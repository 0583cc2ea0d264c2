"""The health of each device over time."""

from trackwatch.daemon.common.records import DeviceRecord
from trackwatch.daemon.store import rows
from trackwatch.daemon.store.database import Database
from trackwatch.drivers.readings import DeviceHealth


def add_health(db: Database, record: DeviceRecord) -> int | None:
    """The new id, or None for a repeat."""
    if db.execute(
        "SELECT 1 FROM device_health WHERE time_s = ? AND device = ?",
        [record.time_s, record.health.device],
    ).fetchone():
        return None
    values = rows.fields_of(record.health) | {"time_s": record.time_s}
    return rows.insert(db, "device_health", values)


def was_polling_before(db: Database, time_s: float) -> bool:
    query = "SELECT 1 FROM device_health WHERE time_s < ? LIMIT 1"
    return bool(db.execute(query, [time_s]).fetchone())


def find_health(db: Database, health_id: int) -> DeviceRecord | None:
    for row in rows.select(db, "SELECT * FROM device_health WHERE id = ?", [health_id]):
        return DeviceRecord(row["time_s"], rows.build(DeviceHealth, row))
    return None


def last_record_s(db: Database) -> float | None:
    """What the clock said when a daemon last ran here."""
    row = db.execute("SELECT time_s FROM device_health ORDER BY id DESC LIMIT 1").fetchone()
    return float(row[0]) if row else None
