"""`trackwatch backup`."""

import json
import time
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from rich.filesize import decimal

from trackwatch.daemon.commands.shared.options import JsonOption, SiteArgument
from trackwatch.daemon.outputs.backup.archive import make_backup
from trackwatch.daemon.site.loader import load_site


def command(
    site_path: SiteArgument,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="The ZIP file to write, best on another disk.")
    ],
    as_json: JsonOption = False,
) -> None:
    """Copy the records, the kept reports and the site file. The daemon may keep running."""
    manifest = make_backup(load_site(site_path), file, time.time())
    size_bytes = file.stat().st_size
    if as_json:
        print(json.dumps(asdict(manifest) | {"file": str(file), "size_bytes": size_bytes}))
    else:
        print(
            f"{file} is written and verified: {decimal(size_bytes)} "
            f"(passes: {manifest.passes}, reports: {manifest.reports})."
        )
