"""`trackwatch salvage`."""

import json
import time
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from trackwatch.daemon.commands.shared.options import JsonOption, SiteArgument
from trackwatch.daemon.outputs.backup.salvage import salvage
from trackwatch.daemon.processing.calibration import judge_measurements
from trackwatch.daemon.site.loader import load_site
from trackwatch.daemon.store.database import FILE_NAME
from trackwatch.daemon.store.opening import open_store


def command(
    site_path: SiteArgument,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A database, or its folder, that was kept aside.")
    ],
    as_json: JsonOption = False,
) -> None:
    """Add the records that a damaged or replaced database still holds. It is left as it is."""
    site = load_site(site_path)
    path = file / FILE_NAME if file.is_dir() else file
    with open_store(site) as store:
        added = salvage(store, path, deliver=site.influxdb is not None)
        with store.reading() as db:
            judge_measurements(db, site, time.time())
    if as_json:
        print(json.dumps(asdict(added)))
        return
    print(
        f"Added passes: {added.passes}, calibrations: {added.calibrations}, "
        f"alarms: {added.alarms}, hourly levels: {added.circuit_hours}."
    )
    if not added.is_whole:
        print(f"Part of {path} could not be read, so some records may be missing. Keep the file.")
