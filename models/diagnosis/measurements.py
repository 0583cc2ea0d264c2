"""The voltages that the diagnosis has accepted as sound, for the report's measurement protocol."""

from dataclasses import dataclass

from trackwatch.models.arrays import Floats


@dataclass(frozen=True)
class FreeVoltages:
    """The means of the tick that ends at `stop_s`, in volts as they were read.

    `receiver_v` is [branch, circuit], with the main route first. It is NaN unless no train is near
    and the channel is sound. `generator_v` is NaN unless its channel is sound.
    """

    stop_s: float
    receiver_v: Floats
    generator_v: Floats


@dataclass(frozen=True)
class Residual:
    """The most that a circuit's lowest receiver kept under one train that ran through."""

    circuit: int
    time_s: float
    residual_v: float
