"""`trackwatch simulate`: serves the site's devices from the physics."""

import math
import shlex
import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from trackwatch.daemon.commands.shared.options import SecondsOption, SiteArgument
from trackwatch.daemon.common.values.spelling import printable, quoted, suggestion
from trackwatch.daemon.errors import InputError
from trackwatch.daemon.service.process import stop_on_signals
from trackwatch.daemon.service.sources import find_converter
from trackwatch.daemon.simulator.faults import Cause, Fault
from trackwatch.daemon.simulator.post import Scenario, SimulatedPost
from trackwatch.daemon.simulator.pulses import Code
from trackwatch.daemon.site.loader import load_site
from trackwatch.daemon.site.model import Site
from trackwatch.drivers.pcm.spec import StreamSpec
from trackwatch.drivers.spec import group_by_bus
from trackwatch.models.codes import CODE_TIMINGS_S
from trackwatch.models.setup import Signal

SHORTEST_INTERVAL_S = 30
# A fault goes by its cause, or by its alarm, which stands for the first cause that raises it.
_CAUSES = {str(Fault(cause).alarm): cause for cause in reversed(Cause)} | {
    str(cause): cause for cause in Cause
}
_CODES = {":".join(name): Code(*name) for name in CODE_TIMINGS_S}
# A capture begins with free track, as a recording at a real post would.
_CAPTURED_ARRIVAL_S = 40.0
_WAV_MOST_BYTES = 2**32 - 100
_CODE_HELP = "The code on every circuit, such as bkpt-5:green. By default the seed chooses."
_CAPTURE_HELP = "Write a converter's samples to this file instead of serving them."
_FAULT_HELP = (
    "Inject a fault, AT_S seconds after the first request or from the start. May be repeated. "
    f"KIND is one of {', '.join(Cause)}. For device_offline, name a device or a circuit."
)


def command(
    site_path: SiteArgument,
    seed: Annotated[int, typer.Option(min=0, help="Chooses the trains, codes and noise.")] = 0,
    seconds: SecondsOption = None,
    train_interval: Annotated[
        int, typer.Option(min=SHORTEST_INTERVAL_S, metavar="SECONDS", help="Time between trains.")
    ] = round(Scenario.train_interval_s),
    fault: Annotated[
        list[str] | None, typer.Option(metavar="CIRCUIT:KIND[:AT_S]", help=_FAULT_HELP)
    ] = None,
    real_line: Annotated[
        bool | None,
        typer.Option(
            "--real-line/--plain-track",
            help="All the effects of real track, or none. "
            "By default a line has them if its sending end is wired.",
            show_default=False,
        ),
    ] = None,
    code: Annotated[str | None, typer.Option(metavar="TRANSMITTER:COLOUR", help=_CODE_HELP)] = None,
    capture: Annotated[Path | None, typer.Option(metavar="FILE.wav", help=_CAPTURE_HELP)] = None,
    device: Annotated[
        str | None, typer.Option(metavar="NAME", help="The converter that --capture stands for.")
    ] = None,
) -> None:
    """Stand in for the site's measuring modules, with trains and faults."""
    if device is not None and capture is None:
        raise InputError("--device goes with --capture. Without that, every device is served.")
    site = load_site(site_path)
    faults = [_parse_fault(text, site) for text in fault or ()]
    scenario = Scenario(seed, train_interval, faults, real_line=real_line, code=_parse_code(code))
    if capture is None:
        _serve(SimulatedPost(site, scenario), scenario, seconds)
    else:
        _capture(site, scenario, find_converter(site, device), capture, seconds)


def _serve(post: SimulatedPost, scenario: Scenario, seconds: float | None) -> None:
    from trackwatch.daemon.simulator.servers import post_clock, serve

    stop = stop_on_signals()
    deadline_s = math.inf

    def ready() -> None:
        nonlocal deadline_s
        deadline_s = math.inf if seconds is None else time.monotonic() + seconds
        for endpoint, devices in group_by_bus(post.site.devices).items():
            print(f"Serving {endpoint.name}: {', '.join(printable(d.name) for d in devices)}")
        _print_truth(post, scenario)
        arrival_s = scenario.first_arrival_s - post_clock(post.site).start_s
        print(
            f"Ready. The first train arrives {arrival_s:g} s after polling begins, "
            f"then one every {scenario.train_interval_s:g} s. Ctrl-C stops.",
            flush=True,
        )

    serve(post, ready, lambda: stop.is_set() or time.monotonic() > deadline_s)


def _capture(
    site: Site, scenario: Scenario, device: StreamSpec, path: Path, seconds: float | None
) -> None:
    from trackwatch.daemon.simulator.streams import wav_sample_bytes, write_capture

    if path.suffix.lower() != ".wav":
        raise InputError(f"--capture {path}: the file is WAV, so end its name with .wav.")
    seconds = scenario.train_interval_s if seconds is None else seconds
    longest_s = _WAV_MOST_BYTES // (device.rate_hz * device.inputs * wav_sample_bytes(device))
    if not 1 <= seconds <= longest_s:
        raise InputError(f"--seconds: a WAV file of this converter holds 1 to {longest_s:.0f} s.")
    post = SimulatedPost(site, replace(scenario, first_arrival_s=_CAPTURED_ARRIVAL_S))
    try:
        file = path.open("xb")
    except FileExistsError:
        raise InputError(f"{path} already exists, and is left as it is.") from None
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    with file:
        write_capture(file, device, post.solved, (0, seconds))
    _print_truth(post, scenario)
    words = ["replay", str(site.path), str(path), "--device", device.name, "--start", "00:00"]
    print(f"Wrote {seconds:g} s, with the first train after {_CAPTURED_ARRIVAL_S:g} s. Try:")
    print(f"  trackwatch {shlex.join(words)}")


def _print_truth(post: SimulatedPost, scenario: Scenario) -> None:
    """What an ammeter on the track would read, to hold the daemon's figures against."""
    sections = (section for line in post.lines for section in line.empty.sections)
    currents = (f"{printable(each.setup.name)} {each.als_current_a:.2f} A" for each in sections)
    print(f"True ALS currents with no fault: {', '.join(currents)}")
    for name, fault in scenario.faults:
        print(f"Fault on {printable(name)}: {fault.cause} from {max(fault.start_s, 0):g} s")


def _parse_code(text: str | None) -> Code | None:
    if text is not None and text not in _CODES:
        hint = suggestion(text, _CODES) or f" The codes are {', '.join(_CODES)}."
        raise InputError(f"--code: there is no code {quoted(text)}.{hint}")
    return None if text is None else _CODES[text]


def _parse_fault(text: str, site: Site) -> tuple[str, Fault]:
    """Read from the right, since a circuit's name may hold a colon."""
    place, words, start_s = f"--fault {quoted(text)}", text.split(":"), -math.inf
    if len(words) > 2 and (words[-2].strip() in _CAUSES or words[-1].isdecimal()):
        start_s = _seconds(words.pop(), place)
    name, kind = ":".join(words[:-1]), words[-1].strip()
    if not name:
        raise InputError(f"{place}: write CIRCUIT:KIND or CIRCUIT:KIND:AT_S.")
    if kind not in _CAUSES:
        hint = suggestion(kind, _CAUSES) or f" The kinds are {', '.join(Cause)}."
        raise InputError(f"{place}: there is no kind of fault {quoted(kind)}.{hint}")
    fault = Fault(_CAUSES[kind], start_s)
    dead = fault.cause is Cause.DEVICE_OFFLINE
    return (_device(name, site, place) if dead else site.circuit(name).name), fault


def _seconds(text: str, place: str) -> float:
    try:
        if 0 <= (seconds := float(text)) < math.inf:
            return seconds
    except ValueError:
        pass
    raise InputError(f"{place}: AT_S is a number of seconds from 0 up, not {quoted(text)}.")


def _device(name: str, site: Site, place: str) -> str:
    """The device of this name, or else the one that reads this circuit's receiver."""
    reader = {channel.name: device.name for device in site.devices for channel in device.channels}
    receivers = {setup.name: setup.channel(Signal.U_RECEIVER) for setup in site.circuits}
    devices = {circuit: reader[each] for circuit, each in receivers.items() if each in reader}
    devices |= {device.name: device.name for device in site.devices}
    if name not in devices:
        hint = suggestion(name, devices)
        raise InputError(f"{place}: there is no device or wired circuit {quoted(name)}.{hint}")
    return devices[name]
