"""`trackwatch alarms`."""

import json
import textwrap
import time
from collections.abc import Iterator, Sequence
from typing import Annotated

import typer

from trackwatch.daemon.commands.shared.audit import ByOption, ReasonOption, author
from trackwatch.daemon.commands.shared.options import JsonOption, SiteArgument
from trackwatch.daemon.commands.shared.spans import ForOption, UntilOption, end_s
from trackwatch.daemon.common.values.kinds import plain_name
from trackwatch.daemon.common.values.times import local_time
from trackwatch.daemon.errors import InputError
from trackwatch.daemon.processing.alarms import operator_actions, wording
from trackwatch.daemon.site.loader import load_site
from trackwatch.daemon.site.model import Site
from trackwatch.daemon.store.alarm_records import Alarm, Outcome
from trackwatch.daemon.store.opening import post_record

command = typer.Typer(
    help="List, acknowledge, shelve and mark alarms, with the daemon running or stopped.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

IdArgument = Annotated[int, typer.Argument(metavar="ID", help="The number that `list` shows.")]
NoteOption = Annotated[str, typer.Option("--note", "--reason", help="For the audit trail.")]


@command.command("list")
def list_alarms(
    site_path: SiteArgument,
    closed_too: Annotated[bool, typer.Option("--all", help="Closed alarms too.")] = False,
    circuit: Annotated[str | None, typer.Option(help="Only those of this circuit.")] = None,
    limit: Annotated[
        int | None,
        typer.Option(min=1, max=10**9, help="The newest so many. Default: all open, or 100."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show the open alarms, newest first."""
    site = load_site(site_path)
    with post_record(site) as db:
        name = None if circuit is None else plain_name(circuit)
        # A circuit that has left the site file still has a past.
        if name is not None and not operator_actions.list_alarms(db, circuit=name, limit=1):
            site.circuit(name)
        most = limit or (100 if closed_too else -1)
        alarms = operator_actions.list_alarms(
            db, open_only=not closed_too, circuit=name, limit=most
        )
    _print_alarms(site, alarms, as_json=as_json)


@command.command("ack")
def acknowledge(
    site_path: SiteArgument,
    ids: Annotated[list[int] | None, typer.Argument(metavar="ID...")] = None,
    every: Annotated[bool, typer.Option("--all", help="Every open alarm not hidden.")] = False,
    by: ByOption = None,
    note: NoteOption = "",
    as_json: JsonOption = False,
) -> None:
    """Say that you have seen an alarm: it is no longer repeated or escalated."""
    site = load_site(site_path)
    if bool(ids) == every:
        raise InputError("Give either the numbers that `alarms list` shows, or --all.")
    with post_record(site) as db:
        # A slip in one number must leave them all as they were.
        chosen = [operator_actions.find_alarm(db, alarm_id) for alarm_id in ids or ()] or [
            alarm
            for alarm in operator_actions.list_alarms(db, open_only=True, limit=-1)
            if not alarm.is_hidden and alarm.acknowledged_s is None
        ]
        alarms = [
            operator_actions.acknowledge(db, each.id, author(by), time.time(), note)
            for each in chosen
        ]
    _print_alarms(site, alarms, as_json=as_json)


@command.command()
def shelve(
    site_path: SiteArgument,
    alarm_id: IdArgument,
    reason: ReasonOption,
    length: ForOption = None,
    until: UntilOption = None,
    by: ByOption = None,
    as_json: JsonOption = False,
) -> None:
    """Silence an alarm for a time, even if it clears and comes back."""
    site, now_s = load_site(site_path), time.time()
    until_s = end_s(length, until, now_s, site.post.zone)
    with post_record(site) as db:
        alarm = operator_actions.shelve(db, alarm_id, author(by), now_s, until_s, reason)
    _print_alarms(site, [alarm], as_json=as_json)


@command.command()
def unshelve(
    site_path: SiteArgument,
    alarm_id: IdArgument,
    by: ByOption = None,
    note: NoteOption = "",
    as_json: JsonOption = False,
) -> None:
    """End a shelving early."""
    site = load_site(site_path)
    with post_record(site) as db:
        alarm = operator_actions.unshelve(db, alarm_id, author(by), time.time(), note)
    _print_alarms(site, [alarm], as_json=as_json)


@command.command()
def mark(
    site_path: SiteArgument,
    alarm_id: IdArgument,
    outcome: Annotated[Outcome, typer.Argument(case_sensitive=False)],
    found: Annotated[str, typer.Option("--found", "--note", help="What was found.")] = "",
    by: ByOption = None,
    as_json: JsonOption = False,
) -> None:
    """Say whether an alarm was true, false or caused by work."""
    site = load_site(site_path)
    with post_record(site) as db:
        alarm = operator_actions.mark(db, alarm_id, author(by), time.time(), outcome, found)
    _print_alarms(site, [alarm], as_json=as_json)


@command.command()
def trail(
    site_path: SiteArgument,
    alarm_id: Annotated[
        int | None, typer.Argument(metavar="[ID]", help="With none, that of maintenance windows.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show the audit trail of an alarm: who did what, when and why."""
    site = load_site(site_path)
    with post_record(site) as db:
        entries = operator_actions.audit_trail(db, alarm_id)
    if as_json:
        print(json.dumps([operator_actions.audit_json(entry) for entry in entries]))
        return
    for entry in entries:
        by = f" by {entry.author}" if entry.author else ""
        why = f": {entry.reason}" if entry.reason else ""
        action = entry.action.replace("_", " ")
        print(f"{local_time(entry.time_s, site.post.zone)}  {action}{by}{why}")
    if not entries:
        print("No maintenance window is on record. For an alarm's trail, give its number.")


def _print_alarms(site: Site, alarms: Sequence[Alarm], *, as_json: bool) -> None:
    post = site.post
    if as_json:
        print(json.dumps([operator_actions.alarm_json(alarm, post.language) for alarm in alarms]))
        return
    for alarm in alarms:
        head = f"{alarm.id:>5}  {local_time(alarm.raised_s, post.zone)}  {alarm.severity:<8}"
        name = " ".join(filter(None, (alarm.kind, alarm.subject, alarm.direction, alarm.signal)))
        print(f"{head}  {name}: {'; '.join(_states(site, alarm))}")
        if alarm.is_open and not alarm.is_hidden:
            words = wording.describe_alarm(alarm, post.language)
            print(textwrap.indent(textwrap.fill(f"{words.message} {words.advice}", 72), " " * 7))
    if not alarms:
        print("No alarms.")


def _states(site: Site, alarm: Alarm) -> Iterator[str]:
    zone = site.post.zone
    if alarm.closed_s is not None:
        yield f"closed {local_time(alarm.closed_s, zone)}"
    else:
        yield "raised" if alarm.cleared_s is None else "cleared, but open until acknowledged"
    if alarm.is_hidden:
        yield f"hidden by alarm {alarm.hidden_by}"
    if alarm.acknowledged_by:
        yield f"acknowledged by {alarm.acknowledged_by}"
    if alarm.shelved_until_s and alarm.is_shelved(time.time()):
        until = local_time(alarm.shelved_until_s, zone)
        yield f"shelved by {alarm.shelved_by} until {until} ({alarm.shelved_reason})"
    if alarm.maintenance:
        yield f"in maintenance ({alarm.maintenance})"
    if alarm.outcome:
        found = f" ({alarm.outcome_found})" if alarm.outcome_found else ""
        yield f"marked {alarm.outcome} by {alarm.outcome_by}{found}"
    if alarm.replayed:
        yield "replayed"
