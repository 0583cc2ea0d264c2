"""`trackwatch record`: save what the devices give, as files that `replay` reads."""

import json
import logging
import math
import queue
import socket
import threading
import time
from collections.abc import Callable, Collection
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from trackwatch.daemon.commands.shared.options import (
    JsonOption,
    SecondsOption,
    SiteArgument,
    number_option,
)
from trackwatch.daemon.common.values.kinds import Number
from trackwatch.daemon.errors import InputError, RunError
from trackwatch.daemon.service.clock import PostClock
from trackwatch.daemon.service.live_copy import Frames, connect, receive
from trackwatch.daemon.service.process import start_logging, stop_on_signals
from trackwatch.daemon.service.record_files import LimitReachedError, RecordFiles
from trackwatch.daemon.service.sources import find_converter, open_sources
from trackwatch.daemon.service.tasks import Tasks
from trackwatch.daemon.site.loader import load_site
from trackwatch.daemon.site.model import Site
from trackwatch.drivers.pcm.spec import StreamSpec
from trackwatch.drivers.readings import Block, Quality

log = logging.getLogger(__name__)

_LOOK_S = 0.25
# Several minutes of a post's blocks. If the disk hangs for longer, later ones are left out.
_MOST_WAITING = 5000
_DEVICE_HELP = "Save this converter's raw samples as WAV, not its readings. May be repeated."


def command(
    site_path: SiteArgument,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for the files.")
    ] = Path("recordings"),
    device: Annotated[list[str] | None, typer.Option(metavar="NAME", help=_DEVICE_HELP)] = None,
    seconds: SecondsOption = None,
    file_mb: Annotated[
        float, number_option("--file-mb", Number(0.01, 2000, "MB"), "The largest file.")
    ] = 100,
    total_mb: Annotated[
        float, number_option("--total-mb", Number(0.01, 1e9, "MB"), "Stop at this size in all.")
    ] = 4000,
    as_json: JsonOption = False,
) -> None:
    """Save the live readings, or a converter's samples, for `replay`. The daemon may be running."""
    start_logging()
    stop = stop_on_signals()
    site = load_site(site_path)
    if not any(each.channels for each in site.devices):
        raise InputError(f"{site_path}: nothing to record: there is no [[device]] with channels")
    raw_devices = {find_converter(site, name).name for name in device or ()}
    try:
        output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{output}: cannot be made a folder: {error.strerror}") from None
    with closing(RecordFiles(output, 1e6 * file_mb, 1e6 * total_mb)) as files:
        heard = _record(site, raw_devices, files, math.inf if seconds is None else seconds, stop)
    if as_json:
        print(json.dumps({"files": [str(path) for path in files.paths]}))
    else:
        print("".join(f"{path}\n" for path in files.paths), end="")
    if silent := [each.name for each in site.devices if each.channels and each.name not in heard]:
        raise RunError(f"Nothing came from {', '.join(silent)}. `trackwatch probe` says why.")


def _record(
    site: Site, raw_devices: set[str], files: RecordFiles, seconds: float, stop: threading.Event
) -> set[str]:
    """Record until it is time to stop, and give the devices that were heard."""
    items: queue.Queue[Block | Frames] = queue.Queue(_MOST_WAITING)
    clock, tasks, heard = PostClock(), Tasks(), set[str]()
    end_s = time.monotonic() + seconds

    def keep(item: Block | Frames) -> None:
        with suppress(queue.Full):
            items.put_nowait(item)

    def save_waiting() -> None:
        clock.follow_step()
        for item in (items.get() for _ in range(items.qsize())):
            files.add(item, clock.offset_s)
            if isinstance(item, Frames):
                heard.add(item.device)
            elif (item.quality == Quality.GOOD).any():
                heard.add(item.source)

    daemon = connect(site.post.data_dir)
    tasks.start("recording", partial(_gather, site, raw_devices, keep, daemon))
    try:
        while not stop.wait(_LOOK_S) and time.monotonic() < end_s:
            tasks.check()
            save_waiting()
        tasks.stop()
        save_waiting()
    except LimitReachedError as limit:
        log.warning("The recording stops: %s", limit)
    finally:
        tasks.stop()
    return heard


def _gather(
    site: Site,
    raw_devices: Collection[str],
    keep: Callable[[Block | Frames], None],
    daemon: socket.socket | None,
    stop: threading.Event,
) -> None:
    """Once a daemon has run, the devices are left to it: it may only be restarting."""
    daemon = daemon or _read_devices(site, raw_devices, keep, stop)
    while not stop.is_set():
        if daemon:
            log.info("Recording what the daemon reads")
            for item in receive(daemon, raw_devices, stop):
                keep(item)
            if not stop.is_set():
                log.warning("The daemon sends no more. The recording goes on when it is back")
        stop.wait(_LOOK_S)
        daemon = None if stop.is_set() else connect(site.post.data_dir)


def _read_devices(
    site: Site,
    raw_devices: Collection[str],
    keep: Callable[[Block | Frames], None],
    stop: threading.Event,
) -> socket.socket | None:
    """Read the devices until told to stop, or until a daemon starts and needs them."""

    def keep_readings(block: Block) -> None:
        if block.source not in raw_devices:
            keep(block)

    def keep_frames(device: StreamSpec, start_s: float, data: bytes) -> None:
        if device.name in raw_devices:
            keep(Frames.of(device, start_s, data))

    log.info("No daemon is running, so the devices are read directly")
    buses, daemon = Tasks(), None
    for bus in open_sources(site, keep_readings, keep_frames):
        buses.start(f"bus {bus.name}", bus.run)
    try:
        while not stop.wait(_LOOK_S) and not (daemon := connect(site.post.data_dir)):
            buses.check()
    finally:
        buses.stop()
    return daemon
