"""`trackwatch report`: the compliance report on a quarter or on any range of days."""

import time
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from trackwatch.daemon.commands.shared.options import SiteArgument
from trackwatch.daemon.common.language.catalog import LANGUAGES
from trackwatch.daemon.common.values.kinds import Choice
from trackwatch.daemon.common.values.times import read_day
from trackwatch.daemon.errors import InputError
from trackwatch.daemon.outputs.reports.gather import default_quarter
from trackwatch.daemon.outputs.reports.make import write_report
from trackwatch.daemon.outputs.reports.period import Period, day_of, quarter_period, range_period
from trackwatch.daemon.site.loader import load_site
from trackwatch.daemon.site.model import Site


def command(
    site_file: SiteArgument,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A .pdf, .xlsx, .csv, .html or .json file. By default report-PERIOD.pdf.",
        ),
    ] = None,
    quarter: Annotated[
        str | None,
        typer.Option(metavar="2026Q4", help="By default the last quarter that is over."),
    ] = None,
    first_day: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The first day of a range.")
    ] = None,
    last_day: Annotated[
        str | None, typer.Option("--to", metavar="DATE", help="Its last day. By default today.")
    ] = None,
    language: Annotated[
        str | None, typer.Option(metavar="|".join(LANGUAGES), help="By default the post's.")
    ] = None,
) -> None:
    """Write the report on the ALS current of every circuit."""
    site = load_site(site_file)
    period = _period(site, quarter, first_day, last_day)
    try:
        language = language if language is None else Choice(LANGUAGES)(language)
    except ValueError as error:
        raise InputError(f"--language {error}") from None
    output = output or Path(f"report-{period.label}.pdf")
    message = write_report(site, period, output, language)
    print(message.title, message.body, f"Wrote {output}", sep="\n")


def _period(site: Site, quarter: str | None, first: str | None, last: str | None) -> Period:
    zone = site.post.zone
    if quarter is not None:
        if (first, last) != (None, None):
            raise InputError("Give either --quarter, or --from and --to.")
        return quarter_period(quarter, zone)
    if first is None:
        if last is not None:
            raise InputError("--to needs --from, the first day of the range.")
        return default_quarter(site, time.time())
    last_day = day_of(time.time(), zone) if last is None else _day("--to", last)
    return range_period(_day("--from", first), last_day, zone)


def _day(option: str, text: str) -> date:
    try:
        return read_day(text)
    except ValueError as error:
        raise InputError(f"{option} {error}") from None
