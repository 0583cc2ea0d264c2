"""Listens to a stream for a few seconds, or until it is given up."""

import threading
from dataclasses import dataclass

import numpy as np

from trackwatch.drivers.pcm.bus import StreamBus
from trackwatch.drivers.pcm.spec import Meters, StreamSpec
from trackwatch.drivers.probe import ProbedChannel
from trackwatch.drivers.readings import Block, DeviceHealth, Quality

# Two cycles of the slowest code.
_LISTEN_S = 4.0
_LONGEST_S = 20.0


@dataclass(frozen=True)
class ProbedStream:
    """`frames` are the samples that were heard without a break, as they came."""

    channels: list[ProbedChannel]
    frames: bytes
    health: DeviceHealth


def probe_stream(device: StreamSpec, meters: Meters) -> ProbedStream:
    """A raw value is the reading as a share of full scale; a contact has none."""
    stop, blocks, frames = threading.Event(), list[Block](), bytearray()
    wanted_bytes = _LISTEN_S * device.rate_hz * device.frame_size

    def keep(block: Block) -> None:
        blocks.append(block)
        (health,) = bus.health()
        has_ended = health.online is False or (health.online and health.cause)
        is_late = block.until_s - blocks[0].until_s > _LONGEST_S
        if has_ended or is_late or len(frames) >= wanted_bytes:
            stop.set()

    bus = StreamBus(device, meters, keep, lambda _device, _start_s, data: frames.extend(data))
    bus.run(stop)
    (health,) = bus.health()
    values = np.concatenate([block.values for block in blocks])
    quality = np.concatenate([block.quality for block in blocks])
    values = values[np.isin(quality, (Quality.GOOD, Quality.INVALID)).all(axis=1)]
    if not values.size:
        cause = health.cause or "the samples keep no steady pace"
        unread = [
            ProbedChannel(device, c, None, None, Quality.OFFLINE, cause) for c in device.channels
        ]
        return ProbedStream(unread, b"", health)
    spoiled = "the input is clipped, or its samples are not numbers"
    if health.swapped_inputs:
        spoiled = f"inputs {health.swapped_inputs} have changed places"
    # The first reading is taken, since the later ones leave a steady test voltage out as hum.
    channels = [
        ProbedChannel(device, c, None, None, Quality.INVALID, spoiled)
        if np.isnan(value)
        else ProbedChannel(
            device, c, None if c.threshold_v else value / c.scale, value, Quality.GOOD, None
        )
        for c, value in zip(device.channels, values[0].tolist(), strict=True)
    ]
    return ProbedStream(channels, bytes(frames), health)
