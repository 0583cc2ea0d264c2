"""A converter that streams samples, and the meters that the driver needs to make readings."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from trackwatch.drivers.pcm.samples import FORMATS, Shares
from trackwatch.drivers.spec import ChannelSpec, DeviceSpec


@dataclass(frozen=True, kw_only=True)
class StreamChannel(ChannelSpec):
    """`address` is the sample's place in a frame, and `scale` the volts or amperes at full scale.

    Only a contact has a `threshold_v`. It may overload its input, which spoils any other signal.
    """


@dataclass(frozen=True, kw_only=True)
class StreamSpec(DeviceSpec):
    """`poll_hz` is the rate of the readings, and `timeout_s` the longest pause in the stream."""

    channels: tuple[StreamChannel, ...]
    rate_hz: float
    inputs: int
    format: str

    def __post_init__(self) -> None:
        super().__post_init__()
        for channel in self.channels:
            if channel.address >= self.inputs:
                raise ValueError(
                    f"{channel.name} is on input {channel.address + 1}, but inputs is {self.inputs}"
                )

    @property
    def frame_size(self) -> int:
        return self.inputs * FORMATS[self.format].size


class Meters(Protocol):
    """Makes the readings of one converter's channels from its samples."""

    def restart(self) -> None:
        """Forget the samples so far: the next ones do not follow from them."""

    def push(
        self, shares: Shares, clipped: NDArray[np.bool_] | None
    ) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        """Each new row's frame, counted from the restart, and the readings as [row, channel]."""

    def swapped(self) -> tuple[str | None, str | None]:
        """`DeviceHealth.swapped_inputs` and `swapped_circuits`."""
