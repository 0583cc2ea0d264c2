"""`[storage]` and `[backup]`: how long records are kept, the room they take, and their copies."""

from datetime import time
from typing import Annotated

from pydantic import Field, PlainValidator

from trackwatch.daemon.common.values.kinds import Number, SitePath, Whole
from trackwatch.daemon.common.values.times import read_time_of_day
from trackwatch.daemon.site.sections.base import Section

MB = 1_000_000

_Days = Annotated[int, PlainValidator(Whole(1, 36_600))]


class StorageSettings(Section):
    max_mb: Annotated[float, PlainValidator(Number(1, 1e8, "MB"))] = 16_000.0
    min_free_mb: Annotated[float, PlainValidator(Number(0, 1e8, "MB"))] = 200.0
    summaries_days: _Days = 30
    health_days: _Days = 30
    states_days: _Days = 100
    traces_days: _Days = 45
    records_years: Annotated[int, PlainValidator(Whole(5, 100))] = 10


class BackupSettings(Section):
    folder: SitePath
    keep: Annotated[int, PlainValidator(Whole(1, 1000))] = 7
    at: Annotated[time, PlainValidator(read_time_of_day)] = Field(
        default="02:00", validate_default=True
    )
