"""Every device of a site: those that are polled, and converters, each joined to its meters."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from trackwatch.daemon.common.values.kinds import plain_name
from trackwatch.daemon.common.values.spelling import quoted
from trackwatch.daemon.errors import InputError
from trackwatch.daemon.inputs.captures.inputs import InputReport, hear_inputs
from trackwatch.daemon.site.model import Site
from trackwatch.daemon.site.streams import ConverterMeters
from trackwatch.drivers.buses import Bus, open_buses
from trackwatch.drivers.pcm.bus import StreamBus
from trackwatch.drivers.pcm.spec import StreamSpec
from trackwatch.drivers.pcm.stream import TakeFrames
from trackwatch.drivers.pcm.stream_probe import probe_stream
from trackwatch.drivers.probe import ProbedChannel, probe
from trackwatch.drivers.readings import Block
from trackwatch.drivers.spec import DeviceSpec
from trackwatch.models.diagnosis.finding import Finding, Kind


def open_sources(
    site: Site, deliver: Callable[[Block], None], copy: TakeFrames | None = None
) -> list[Bus]:
    """`copy` is given each converter's raw samples."""
    polled, streams = _by_kind(site)
    converters = (
        StreamBus(each, ConverterMeters(each, site.circuits), deliver, copy) for each in streams
    )
    return [*open_buses(polled, deliver), *converters]


def probe_sources(site: Site) -> tuple[list[ProbedChannel], list[InputReport]]:
    """In the order of the site file. A converter takes seconds, so all are heard side by side."""
    polled, streams = _by_kind(site)
    meters = [ConverterMeters(device, site.circuits) for device in streams]
    with ThreadPoolExecutor(max(len(streams), 1)) as pool:
        listening = pool.map(probe_stream, streams, meters)
        probed, heard = probe(polled), list(listening)
    inputs: list[InputReport] = []
    for device, its, stream in zip(streams, meters, heard, strict=True):
        probed += stream.channels
        if stream.frames:
            inputs += hear_inputs(device, stream.frames, its.selections, its.setups)
    places = {device.name: place for place, device in enumerate(site.devices)}
    return sorted(probed, key=lambda channel: places[channel.device.name]), inputs


def find_converter(site: Site, name: str | None) -> StreamSpec:
    """The converter that a user named, or else the only one. Raises InputError."""
    _, streams = _by_kind(site)
    found = [each for each in streams if name is None or each.name == plain_name(name)]
    if len(found) == 1:
        return found[0]
    names = ", ".join(quoted(each.name) for each in streams)
    if not streams:
        cause = "there is no converter: a [[device]] whose url starts with pcm or alsa"
    elif name is None:
        cause = f"there are several converters. Name one of {names} with --device"
    else:
        cause = f"there is no converter {quoted(name)}. The converters are {names}"
    raise InputError(f"{site.path}: {cause}.")


def swap_finding(device: str, time_s: float, inputs: str, circuits: str | None) -> Finding:
    """The arguments are `DeviceHealth.swapped_inputs` and `swapped_circuits`."""
    evidence = {"inputs": inputs, "circuits": circuits or ""} if inputs else {}
    return Finding(Kind.INPUTS_SWAPPED, time_s, bool(inputs), device=device, evidence=evidence)


def _by_kind(site: Site) -> tuple[list[DeviceSpec], list[StreamSpec]]:
    polled = [device for device in site.devices if not isinstance(device, StreamSpec)]
    return polled, [device for device in site.devices if isinstance(device, StreamSpec)]
