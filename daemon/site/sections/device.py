"""`[[device]]` and its channels. A key left out takes the default of the driver's spec."""

from typing import Annotated, Any, get_args

import numpy as np
from pydantic import Field, PlainValidator

from trackwatch.daemon.common.values.kinds import (
    Choice,
    Flag,
    Name,
    Number,
    Text,
    Whole,
    read_text,
    shown,
)
from trackwatch.daemon.site.sections.base import Section
from trackwatch.drivers.spec import (
    ADDRESS_COUNT,
    BIT_TABLES,
    MAX_DCON_INPUTS,
    MAX_READ_REGISTERS,
    ChannelSpec,
    DeviceSpec,
    Endpoint,
    Order,
    Table,
    ValueType,
    parse_endpoint,
)

USUAL_POLL_HZ = 50.0

_Distance = Annotated[int, PlainValidator(Whole(1 - MAX_READ_REGISTERS, MAX_READ_REGISTERS - 1))]


def _read_url(value: object) -> Endpoint:
    return parse_endpoint(read_text(value))


def _read_invalid(value: object) -> tuple[float, ...]:
    sentinels = value if isinstance(value, list) else [value]
    return tuple(raw if type(raw) is int else Number()(raw) for raw in sentinels)


def _read_range(value: object) -> tuple[float, float]:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError(f"must be two numbers, such as [0, 10], not {shown(value)}.")
    least, greatest = map(Number(-1e9, 1e9), value)
    if least == greatest:
        raise ValueError("must be two different numbers.")
    return least, greatest


def _read_channels(value: object) -> dict[str, object]:
    if not isinstance(value, dict):
        raise ValueError(f"must be a table, headed [device.channels], not {shown(value)}.")
    return value


class ChannelSection(Section):
    table: Annotated[Table, PlainValidator(Choice(get_args(Table)))]
    address: Annotated[int, PlainValidator(Whole(0, ADDRESS_COUNT - 1))]
    type: Annotated[ValueType, PlainValidator(Choice(get_args(ValueType)))] | None = None
    order: Annotated[Order, PlainValidator(Choice(get_args(Order)))] | None = None
    scale: Annotated[float, PlainValidator(Number(-1e9, 1e9))] | None = None
    offset: Annotated[float, PlainValidator(Number(-1e9, 1e9))] | None = None
    invalid: Annotated[tuple[float, ...], PlainValidator(_read_invalid)] | None = None
    raw_min: Annotated[float, PlainValidator(Number())] | None = None
    raw_max: Annotated[float, PlainValidator(Number())] | None = None
    status_at: _Distance | None = None
    decimals_at: _Distance | None = None
    range: Annotated[tuple[float, float], PlainValidator(_read_range)] | None = None
    gain: Annotated[float, PlainValidator(Number(-1e9, 1e9))] = 1.0
    bit: Annotated[int, PlainValidator(Whole(0, 31))] | None = None
    threshold_v: Annotated[float, PlainValidator(Number(0.001, 1000, "V"))] | None = None
    invert: Flag = False
    # The device's profile has already turned this into the keys above.
    input: Annotated[int, PlainValidator(Whole(1, 2000))] | None = None

    def spec(self, name: str) -> ChannelSpec:
        implied: dict[str, Any] = {"type": "bit"} if self.table in BIT_TABLES else {}
        keys = implied | _known(self, but=("input", "range", "gain"))
        if self.bit is not None and self.type == "bit" and self.table not in BIT_TABLES:
            keys["type"] = "uint16"
        keys["unit_assumed"] = self.type == "decimal" and self.scale is None
        scale, offset = self._scaling()
        if not self.gain:
            raise ValueError("gain must not be zero")
        keys.update(scale=scale * self.gain, offset=offset * self.gain)
        return ChannelSpec(name, **keys)

    def _scaling(self) -> tuple[float, float]:
        if self.range is None:
            return 1.0 if self.scale is None else self.scale, self.offset or 0.0
        value_type = self.type or "uint16"
        if self.scale is not None or self.offset is not None:
            raise ValueError("give range, or scale and offset, not both")
        if "int" not in value_type or self.table in BIT_TABLES:
            raise ValueError("range is for a whole-number type; use scale or gain")
        counts, (least, greatest) = np.iinfo(value_type), self.range
        scale = (greatest - least) / (counts.max - counts.min)
        return scale, least - scale * counts.min


Url = Annotated[Endpoint, PlainValidator(_read_url)]
Channels = Annotated[dict[str, object], PlainValidator(_read_channels)]


class DeviceSection(Section):
    name: Name
    url: Url
    unit: Annotated[int, PlainValidator(Whole(0, 255))] = 1
    poll_hz: Annotated[float, PlainValidator(Number(0.001, 1000, "Hz"))] = USUAL_POLL_HZ
    timeout_s: Annotated[float, PlainValidator(Number(0.001, 60, "s"))] = 0.3
    pause_s: Annotated[float, PlainValidator(Number(0, 10, "s"))] | None = None
    max_gap: Annotated[int, PlainValidator(Whole(0, 2000))] | None = None
    max_registers: Annotated[int, PlainValidator(Whole(1, MAX_READ_REGISTERS))] | None = None
    profile: Text | None = None
    sample_hz: Annotated[float, PlainValidator(Number(0.001, 1e6, "Hz"))] | None = None
    inputs: Annotated[int, PlainValidator(Whole(1, MAX_DCON_INPUTS))] | None = None
    # Each is validated by itself, so that one bad channel hides nothing about the others.
    channels: Channels = Field(default={})

    def spec(self, channels: tuple[ChannelSpec, ...], **of_profile: Any) -> DeviceSpec:
        given = {key: getattr(self, key) for key in self.model_fields_set - {"profile"}}
        keys = _known(self, but=("profile",)) | of_profile | given
        if "inputs" in keys:
            if self.url.framing != "dcon":
                raise ValueError("only a DCON module or a stream takes the key inputs")
            keys["input_count"] = keys.pop("inputs")
        keys.update(endpoint=keys.pop("url"), channels=channels)
        return DeviceSpec(**keys)


def _known(section: Section, but: tuple[str, ...]) -> dict[str, Any]:
    keys = vars(section).items()
    return {key: value for key, value in keys if value is not None and key not in but}
