"""The DCON modules of one simulated line."""

import asyncio
import math
from collections.abc import Sequence
from typing import cast

from trackwatch.daemon.simulator.registers import Registers
from trackwatch.drivers.dcon.frames import END, Command, sealed, unsealed
from trackwatch.drivers.plan import plan_reads
from trackwatch.drivers.spec import DeviceSpec

_LONGEST_COMMAND = 16


class DconModules(asyncio.Protocol):
    """Like real modules, these ignore another module's address and a wrong checksum."""

    _wire: asyncio.WriteTransport
    _answering: asyncio.Task[None]

    def __init__(self, devices: Sequence[DeviceSpec], registers: Registers) -> None:
        self._devices, self._registers = devices, registers
        self._checksum = devices[0].endpoint.checksum
        self._commands = {
            command.value % device.unit: (command, device.unit)
            for device in devices
            for command in Command
        }
        self._buffer = b""
        self._lines: asyncio.Queue[bytes] = asyncio.Queue()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._wire = cast(asyncio.WriteTransport, transport)
        self._answering = asyncio.create_task(self._answer_in_order())

    def connection_lost(self, exc: Exception | None) -> None:
        self._answering.cancel()

    def data_received(self, data: bytes) -> None:
        *lines, self._buffer = (self._buffer[-_LONGEST_COMMAND:] + data).split(END)
        for line in lines:
            self._lines.put_nowait(line)

    async def _answer_in_order(self) -> None:
        while True:
            text = unsealed(await self._lines.get(), checksum=self._checksum)
            if text in self._commands and (reply := await self._reply(*self._commands[text])):
                self._wire.write(sealed(reply, checksum=self._checksum))

    async def _reply(self, command: Command, unit: int) -> bytes | None:
        devices = [device for device in self._devices if device.unit == unit]
        inputs = await self._registers.inputs(devices)
        if inputs is None:
            return None
        count = max((read.count for each in devices for read in plan_reads(each)), default=1)
        if command is Command.ENABLED:
            return b"!%02X%0*X" % (unit, 2 * math.ceil(count / 8), 2**count - 1)
        if command is Command.INPUTS:
            return b">" + b"".join(_field(inputs.get(address, 0.0)) for address in range(count))
        # ±10 V at 9,600 baud, in engineering units.
        settings = b"0806" + (b"40" if self._checksum else b"00")
        return b"!%02X" % unit + (settings if command is Command.SETTINGS else b"SIM")


def _field(value: float) -> bytes:
    """A sign, five digits and a point."""
    texts = (b"%+07.*f" % (places, value) for places in (4, 3, 2, 1) if math.isfinite(value))
    return next((text for text in texts if len(text) == 7), b"+9999.9")
