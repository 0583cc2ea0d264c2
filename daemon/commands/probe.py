"""`trackwatch probe`: read every channel once."""

import json
from collections.abc import Sequence
from itertools import groupby

from trackwatch.daemon.commands.shared.options import JsonOption, SiteArgument
from trackwatch.daemon.errors import InputError, RunError
from trackwatch.daemon.inputs.captures.inputs import InputReport, input_json, input_lines
from trackwatch.daemon.service.sources import probe_sources
from trackwatch.daemon.site.loader import load_site
from trackwatch.daemon.site.sections.web import is_loopback
from trackwatch.drivers.pcm.spec import StreamSpec
from trackwatch.drivers.probe import ProbedChannel
from trackwatch.drivers.readings import Quality

_HEADINGS = ("Channel", "Address", "Type", "Raw", "Value", "Quality")


def command(site_file: SiteArgument, as_json: JsonOption = False) -> None:
    """Read every channel once: raw, scaled, quality. Say what each input of a converter hears."""
    channels, inputs = probe_sources(load_site(site_file))
    if not channels:
        raise InputError(f"{site_file}: nothing to probe: there is no [[device]] with channels")
    if as_json:
        found = {"channels": list(map(_as_json, channels)), "inputs": list(map(input_json, inputs))}
        print(json.dumps(found))
    else:
        _print_tables(channels, inputs)
        if all(map(_is_silent_on_this_computer, channels)):
            print(f"If this is a rehearsal, start `trackwatch simulate {site_file}` first.")
    unread = sum(channel.quality is not Quality.GOOD for channel in channels)
    if unread:
        raise RunError(f"No reading from {unread} of {len(channels)} channels.")
    if misfits := sum(report.fits is False for report in inputs):
        raise RunError(f"What {misfits} of {len(inputs)} inputs hear does not fit their wiring.")


def _is_silent_on_this_computer(probed: ProbedChannel) -> bool:
    return probed.quality is Quality.NO_REPLY and is_loopback(probed.device.endpoint.host)


def _raw(probed: ProbedChannel) -> float | None:
    return int(probed.raw) if probed.raw is not None and probed.channel.is_integer else probed.raw


def _type(probed: ProbedChannel) -> str:
    return probed.device.format if isinstance(probed.device, StreamSpec) else probed.channel.type


def _as_json(probed: ProbedChannel) -> dict[str, object]:
    return {
        "device": probed.device.name,
        "channel": probed.channel.name,
        "table": probed.channel.table,
        "address": probed.channel.address,
        "type": _type(probed),
        "raw": _raw(probed),
        "value": probed.value,
        "quality": probed.quality.word,
        "cause": probed.cause,
    }


def _number(number: float | None) -> str:
    if number is None:
        return "-"
    return str(number) if isinstance(number, int) else f"{number:.6g}"


def _cells(probed: ProbedChannel) -> tuple[str, ...]:
    channel = probed.channel
    by_input = probed.device.endpoint.framing in ("dcon", "pcm")
    shows_order = not by_input and (channel.width > 1 or channel.order != "ABCD")
    return (
        channel.name,
        f"no. {channel.address + 1}" if by_input else f"{channel.table} {channel.address}",
        f"{channel.type} {channel.order}" if shows_order else _type(probed),
        _number(_raw(probed)),
        _number(probed.value),
        probed.quality.word + (f": {probed.cause}" if probed.cause else ""),
    )


def _print_tables(channels: Sequence[ProbedChannel], inputs: Sequence[InputReport]) -> None:
    """Plain lines, a channel each, so that nothing is cut to fit and `grep` finds a whole row."""
    rows = [_HEADINGS, *map(_cells, channels)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    line = "  {:<{w[0]}}  {:<{w[1]}}  {:<{w[2]}}  {:>{w[3]}}  {:>{w[4]}}  {}"
    for device, members in groupby(channels, key=lambda channel: channel.device):
        unit = "" if isinstance(device, StreamSpec) else f", unit {device.unit}"
        print(f"{device.name}: {device.endpoint.name}{unit}")
        for cells in (_HEADINGS, *map(_cells, members)):
            print(line.format(*cells, w=widths))
        for report in inputs:
            if report.device == device.name:
                print("\n".join(input_lines(report)))
        print()
