"""`trackwatch restore`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from trackwatch.daemon.commands.shared.options import JsonOption, SiteArgument
from trackwatch.daemon.common.values.spelling import printable
from trackwatch.daemon.outputs.backup.restore import restore_backup

_SITE_FILE_NOTES = {
    "restored": "There was no {site}, so the backup's was put there.",
    "different": "{site} was left as it is. It differs from the one in the backup's site folder.",
}


def command(
    site_path: SiteArgument,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Made by `trackwatch backup`.")],
    any_post: Annotated[
        bool, typer.Option("--any-post", help="Accept a backup made under another post's name.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Put a backup in place, and keep the present data aside. Stop the daemon first."""
    restored = restore_backup(site_path, file, any_post=any_post)
    manifest, kept_at = restored.manifest, restored.kept_at
    if as_json:
        outcome = {"kept_at": kept_at and str(kept_at), "site_file_state": restored.site_file}
        print(json.dumps(asdict(manifest) | outcome))
        return
    print(
        f"Restored the backup of {printable(manifest.time)} "
        f"(passes: {manifest.passes}, reports: {manifest.reports})."
    )
    if note := _SITE_FILE_NOTES.get(restored.site_file):
        print(note.format(site=site_path))
    if kept_at:
        print(f"The data that was here is in {kept_at}.")
        print("`trackwatch salvage` can add what it recorded after the backup.")
