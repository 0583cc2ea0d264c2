"""The post at a glance, for a terminal."""

from collections.abc import Sequence
from typing import Any

from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

from trackwatch.daemon.commands.shared.events import current_text
from trackwatch.daemon.outputs.status import Status
from trackwatch.models.passes.result import PassResult

_STYLES = {"free": "green", "occupied": "bold yellow", "ok": "green", "low": "bold red"}
_BAR_CELLS, _BAR_FULL_V = 8, 0.8


def live_view(status: Status, heading: str, recent_lines: Sequence[str]) -> Group:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 1, 0, 0))
    for title in ("Circuit", "State", "Receiver", "Last ALS current", "Zone", "Alarms"):
        table.add_column(title, no_wrap=title != "Alarms")
    for circuit in status.circuits():
        table.add_row(*_cells(circuit, status.last_passes.get(circuit["name"])))
    lines = [Text(line, no_wrap=True, overflow="ellipsis") for line in recent_lines]
    return Group(Text(heading, style="bold"), table, *lines)


def _cells(circuit: dict[str, Any], last: PassResult | None) -> list[Text]:
    return [
        Text(circuit["name"]),
        Text(f"{circuit['state']:8}", _STYLES.get(circuit["state"], "dim")),
        Text(_level(circuit["u_receiver_v"])),
        Text(current_text(last), _STYLES.get(last.verdict, ""))
        if last
        else Text("no train yet", "dim"),
        Text("–" if last is None or last.zone_m is None else f"{last.zone_m:.0f} m"),
        Text(", ".join(circuit["alarms"]), "bold red"),
    ]


def _level(volts: float | None) -> str:
    if volts is None:
        return "no reading"
    cells = min(round(volts / _BAR_FULL_V * _BAR_CELLS), _BAR_CELLS)
    return f"{volts:.3f} V {'█' * cells:{_BAR_CELLS}}"
