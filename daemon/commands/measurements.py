"""`trackwatch measurements`: what `calibrate` has recorded, and taking a mistake back."""

import json
import time
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from trackwatch.daemon.commands.shared.audit import ByOption, ReasonOption, author
from trackwatch.daemon.commands.shared.options import JsonOption, SiteArgument
from trackwatch.daemon.common.values.spelling import printable
from trackwatch.daemon.common.values.times import local_time
from trackwatch.daemon.processing.calibration import (
    CAUSE_WORDS,
    calibration_json,
    reviewed,
    withdraw,
)
from trackwatch.daemon.site.loader import load_site
from trackwatch.daemon.store.calibrations import CalibrationRecord
from trackwatch.daemon.store.opening import post_record

command = typer.Typer(
    no_args_is_help=True, help="List the currents measured on the track, or withdraw one."
)


@command.command("list")
def list_measurements(
    site_path: SiteArgument,
    circuit: Annotated[str | None, typer.Option(metavar="NAME", help="Only this circuit.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Show every measurement, newest first, with the correction that it gives."""
    site = load_site(site_path)
    name = None if circuit is None else site.circuit(circuit).name
    with post_record(site) as db:
        records = [
            r for r in reversed(reviewed(db, site, time.time())) if name in (None, r.circuit)
        ]
    if as_json:
        print(json.dumps([calibration_json(record) for record in records]))
    else:
        lines = [_line(record, site.post.zone) for record in records]
        print("\n".join(lines) or "No measurement is on record. `trackwatch calibrate` adds one.")


@command.command("withdraw")
def withdraw_measurement(
    site_path: SiteArgument,
    number: Annotated[int, typer.Argument(metavar="ID", help="As `measurements list` shows it.")],
    reason: ReasonOption,
    by: ByOption = None,
    as_json: JsonOption = False,
) -> None:
    """Take back a mistaken measurement. It stays on record, but counts for nothing."""
    site = load_site(site_path)
    with post_record(site) as db:
        record = withdraw(db, site, number, author(by), reason, time.time())
    if as_json:
        print(json.dumps(calibration_json(record)))
        return
    print(_line(record, site.post.zone))
    if record.factor is not None:
        print("Passes that it has corrected stay as they are. `trackwatch reanalyse` mends them.")


def _line(record: CalibrationRecord, zone: ZoneInfo) -> str:
    if record.withdrawn_s is not None:
        state = f"withdrawn by {printable(record.withdrawn_by or '')}: {record.withdrawn_reason!r}"
    elif record.cause:
        state = f"{record.state}, because {CAUSE_WORDS[record.cause]}"
    else:
        state = f"factor {record.factor:.3f} ± {record.uncertainty:.1%}"
    circuit, by = printable(record.circuit), printable(record.author)
    return (
        f"{record.id:5}  {local_time(record.time_s, zone)}  {circuit}, {record.direction}: "
        f"{record.measured_a:.2f} A by {by}; {state}"
    )
