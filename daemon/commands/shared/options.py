"""Arguments that several commands share."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from trackwatch.daemon.common.values.kinds import Number
from trackwatch.daemon.errors import InputError


def number_option(flag: str, kind: Number, text: str) -> Any:
    """An option that is read as the site file's numbers are: 0,06 is taken, and nan is not."""

    def parse(value: object) -> float:
        try:
            return kind(value)
        except ValueError as error:
            raise typer.BadParameter(str(error)) from None

    return typer.Option(flag, parser=parse, metavar=kind.unit or "NUMBER", help=text)


def _site_file(path: Path) -> Path:
    """`init` takes a folder, so people give that folder to the other commands too."""
    with suppress(OSError):
        if (inside := path / "site.toml").is_file():
            raise InputError(f"{path} is a folder. Name the site file in it: {inside}")
    return path


SiteArgument = Annotated[
    Path, typer.Argument(metavar="SITE", callback=_site_file, help="The site file.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]
SecondsOption = Annotated[
    float | None, number_option("--seconds", Number(0, 1e9, "s"), "Stop after so many seconds.")
]
