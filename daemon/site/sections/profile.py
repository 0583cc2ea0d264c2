"""The keys of a device profile, which is a file of its own."""

from typing import Annotated, Self

from pydantic import Field, PlainValidator, model_validator

from trackwatch.daemon.common.values.kinds import (
    Choice,
    Flag,
    Name,
    Number,
    Whole,
    read_name,
    read_positive,
    shown,
)
from trackwatch.daemon.site.sections.base import Section
from trackwatch.drivers.spec import ADDRESS_COUNT, MAX_READ_REGISTERS


def _read_table(value: object) -> dict[str, object]:
    if not isinstance(value, dict):
        raise ValueError(f"must be a table, with its name in [brackets], not {shown(value)}.")
    return value


def _read_statuses(value: object) -> tuple[tuple[int, str], ...]:
    meanings = _read_table(value).items()
    return tuple((Whole(1, 0xFFFF)(code), read_name(meaning)) for code, meaning in meanings)


def _read_modes(value: object) -> tuple[tuple[int, float], ...]:
    factors = _read_table(value).items()
    return tuple((Whole(0, 0xFFFF)(mode), read_positive(factor)) for mode, factor in factors)


_Address = Annotated[int, PlainValidator(Whole(0, ADDRESS_COUNT - 1))]


class ProfileSection(Section):
    module: Name
    protocol: Annotated[str, PlainValidator(Choice(("modbus", "dcon")))] = "modbus"
    checked_on_hardware: Flag = False
    inputs: Annotated[int, PlainValidator(Whole(1, 2000))]
    address_step: Annotated[int, PlainValidator(Whole(1, ADDRESS_COUNT - 1))] | None = None
    samples_per_s: Annotated[float, PlainValidator(Number(0.001, 1e6))] | None = None
    inputs_in_turn: Flag = False
    pause_s: Annotated[float, PlainValidator(Number(0, 10, "s"))] | None = None
    max_gap: Annotated[int, PlainValidator(Whole(0, 2000))] | None = None
    max_registers: Annotated[int, PlainValidator(Whole(1, MAX_READ_REGISTERS))] | None = None
    channel: Annotated[dict[str, object], PlainValidator(_read_table)] = Field(default={})
    statuses: Annotated[tuple[tuple[int, str], ...], PlainValidator(_read_statuses)] = ()
    status_address: _Address | None = None
    status_step: _Address = 1
    mode_address: _Address | None = None
    mode_step: _Address = 1
    modes: Annotated[tuple[tuple[int, float], ...], PlainValidator(_read_modes)] = ()

    @model_validator(mode="after")
    def _check_side_registers(self) -> Self:
        if (self.mode_address is None) == bool(self.modes):
            raise ValueError("mode_address and [modes] go together: give both or neither.")
        sides = ((self.status_address, self.status_step), (self.mode_address, self.mode_step))
        for first, step in sides:
            if first is not None and self.protocol == "dcon":
                raise ValueError("a DCON module has no status_address or mode_address.")
            if first is not None and first + step * (self.inputs - 1) >= ADDRESS_COUNT:
                raise ValueError("the status or the mode of the last input is outside the table.")
        return self
