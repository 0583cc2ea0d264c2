"""`trackwatch maintenance`."""

import json
import time
from collections.abc import Sequence
from typing import Annotated

import typer

from trackwatch.daemon.commands.shared.audit import ByOption, ReasonOption, author
from trackwatch.daemon.commands.shared.options import JsonOption, SiteArgument
from trackwatch.daemon.commands.shared.spans import ForOption, UntilOption, end_s, next_moment_s
from trackwatch.daemon.common.values.kinds import plain_name
from trackwatch.daemon.common.values.spelling import quoted, suggestion
from trackwatch.daemon.common.values.times import local_time
from trackwatch.daemon.errors import InputError
from trackwatch.daemon.processing.alarms import operator_actions
from trackwatch.daemon.processing.alarms.maintenance import site_windows, window_json
from trackwatch.daemon.site.loader import load_site
from trackwatch.daemon.site.model import Site
from trackwatch.daemon.store.alarm_records import Window
from trackwatch.daemon.store.alarm_states import read_windows
from trackwatch.daemon.store.database import Database
from trackwatch.daemon.store.opening import post_record

command = typer.Typer(
    help="Windows of planned work, in which alarms are recorded but nobody is notified.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


@command.command()
def start(
    site_path: SiteArgument,
    reason: ReasonOption,
    length: ForOption = None,
    until: UntilOption = None,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="Default: now.")] = None,
    circuit: Annotated[list[str] | None, typer.Option(help="May be repeated.")] = None,
    device: Annotated[list[str] | None, typer.Option(help="May be repeated.")] = None,
    by: ByOption = None,
    as_json: JsonOption = False,
) -> None:
    """Open a window. With no --circuit and no --device it covers the whole post."""
    site, now_s = load_site(site_path), time.time()
    start_s = now_s if at is None else next_moment_s("--at", at, now_s, site.post.zone)
    window = Window(
        start_s,
        end_s(length, until, start_s, site.post.zone),
        reason,
        tuple(site.circuit(name).name for name in circuit or ()),
        tuple(_device_name(site, name) for name in device or ()),
        author(by),
    )
    with post_record(site, create=True) as db:
        _print_windows(
            site, [operator_actions.plan_maintenance(db, window, now_s)], as_json=as_json
        )


@command.command("list")
def list_windows(site_path: SiteArgument, as_json: JsonOption = False) -> None:
    """Show the windows that are open or still to come."""
    site = load_site(site_path)
    with post_record(site) as db:
        _print_windows(site, _remaining(site, db), as_json=as_json)


@command.command()
def end(
    site_path: SiteArgument,
    window_id: Annotated[int, typer.Argument(metavar="ID", help="The number that `list` shows.")],
    by: ByOption = None,
    as_json: JsonOption = False,
) -> None:
    """End a window now, and show those that remain. Alarms that still stand are then notified."""
    site = load_site(site_path)
    with post_record(site) as db:
        operator_actions.end_maintenance(db, window_id, author(by), time.time())
        _print_windows(site, _remaining(site, db), as_json=as_json)


def _remaining(site: Site, db: Database) -> list[Window]:
    now_s = time.time()
    return [each for each in site_windows(site) if each.stop_s > now_s] + read_windows(db, now_s)


def _device_name(site: Site, name: str) -> str:
    names = [device.name for device in site.devices]
    if plain_name(name) in names:
        return plain_name(name)
    raise InputError(f"{site.path}: there is no device {quoted(name)}.{suggestion(name, names)}")


def _print_windows(site: Site, windows: Sequence[Window], *, as_json: bool) -> None:
    if as_json:
        print(json.dumps([window_json(window) for window in windows]))
        return
    for window in windows:
        span = " to ".join(local_time(t, site.post.zone) for t in (window.start_s, window.stop_s))
        scope = ", ".join(window.circuits + window.devices) or "the whole post"
        source = window.author or "site file"
        print(f"{window.id or '-':>5}  {span}  {scope}: {window.reason} ({source})")
    if not windows:
        print("No maintenance windows.")
