"""Polls one Modbus device into a row of bytes, and keeps a bad address from spoiling the rest."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from trackwatch.drivers.encoding import Decoder
from trackwatch.drivers.links import Link
from trackwatch.drivers.liveness import LONGEST_RETRY_S, Liveness
from trackwatch.drivers.modbus.client import Client, NumberedClient
from trackwatch.drivers.modbus.frames import (
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    Request,
    compile_request,
)
from trackwatch.drivers.modbus.late_replies import WithheldError
from trackwatch.drivers.modbus.unnumbered import UnnumberedClient
from trackwatch.drivers.plan import Read, halve, plan_reads
from trackwatch.drivers.polls import Fault, Poll, ReadError, unread_cause
from trackwatch.drivers.readings import Quality
from trackwatch.drivers.spec import BIT_TABLES, DeviceSpec

# Reads that were split are joined again after so long, in case the refusal was a passing one.
_REJOIN_S = 600.0


@dataclass(slots=True, eq=False)
class _Step:
    """A request, and the bytes of the row that its reply fills.

    A read that fails while its device answers others is backed off from, as a device is. A read
    with a period keeps its last `data` until it is `due_s` again. A step `is_half` of a read
    that was refused.
    """

    request: Request
    place: slice
    fault: Fault | None = None
    liveness: Liveness = field(default_factory=Liveness)
    data: bytes = b""
    due_s: float = -math.inf
    is_half: bool = False


def _row_bytes(read: Read, addresses: int) -> int:
    return addresses if read.table in BIT_TABLES else 2 * addresses


class ModbusReader:
    def __init__(self, client: Client, device: DeviceSpec) -> None:
        self.device = device
        self.row_size = 0
        self.lasting_cause: str | None = None
        self._client = client
        self._planned: list[tuple[Read, int]] = []
        # The reads that have lately been answered. If one of these is refused, that may soon pass.
        self._working: set[Read] = set()
        # For each of the device's `fetched`, the channel that it serves.
        self._served = [*range(len(device.channels)), *(s.column for s in device.side_registers)]
        offsets = [0] * len(device.fetched)
        for read in plan_reads(device):
            self._planned.append((read, self.row_size))
            for column in read.columns:
                distance = device.fetched[column].address - read.address
                offsets[column] = self.row_size + _row_bytes(read, distance)
            self.row_size += _row_bytes(read, read.count)
        self.decoder = Decoder(device.channels, offsets, device.side_registers)
        self._follow_plan()

    async def poll(self, *, persist: bool = False) -> Poll:
        start_s = time.monotonic()
        if start_s >= self._rejoin_s:
            self._follow_plan()
        poll = Poll(start_s, bytearray(self.row_size), [])
        first_sent_s = None
        waiting = self._steps[::-1]
        while waiting:
            step = waiting.pop()
            asked_s = time.monotonic()
            if step.fault and asked_s < step.liveness.retry_s:
                poll.faults.append(step.fault)
                continue
            if asked_s < step.due_s:
                poll.row[step.place] = step.data
                continue
            try:
                data = await self._client.read(step.request)
            except WithheldError as error:
                poll.faults.append(self._fault(step, error))
            except ReadError as error:
                if halves := self._split(step, error):
                    waiting += reversed(halves)
                elif self._fail(step, error, poll, asked_s) and not persist:
                    poll.faults += [self._fault(rest, error) for rest in waiting]
                    break
            else:
                # The device took its samples between the first request and the last reply.
                first_sent_s = first_sent_s or self._client.sent_s
                poll.time_s = (first_sent_s + time.monotonic()) / 2
                self._succeed(step, data, poll)
        if poll.answered and (poll.faults or self.lasting_cause):
            self._name_lasting_faults()
        return poll

    def _follow_plan(self) -> None:
        self._steps = [self._step(read, start) for read, start in self._planned]
        self._rejoin_s = math.inf

    def _step(self, read: Read, start: int) -> _Step:
        place = slice(start, start + _row_bytes(read, read.count))
        return _Step(compile_request(self.device, read), place)

    def _succeed(self, step: _Step, data: bytes, poll: Poll) -> None:
        read = step.request.read
        if read.table in BIT_TABLES:
            packed = np.frombuffer(data, dtype=np.uint8)
            data = np.unpackbits(packed, count=read.count, bitorder="little").tobytes()
        poll.row[step.place] = data
        poll.answered = True
        if read.period_s:
            step.data, step.due_s = data, time.monotonic() + read.period_s
        if step.fault or step.liveness.online is None:
            # What made it fail has passed, so its neighbours may now be read with it.
            if step.fault and step.fault.quality is Quality.REFUSED and self._rejoin_s < math.inf:
                self._rejoin_s = -math.inf
            self._working.add(read)
            step.fault = None
            step.liveness.answered()

    def _split(self, step: _Step, error: ReadError) -> list[_Step]:
        """Put two halves in the place of a refused read, so as to find the address at fault."""
        read = step.request.read
        is_first_refusal = read in self._working and not (step.fault or step.is_half)
        if is_first_refusal or error.code not in (ILLEGAL_ADDRESS, ILLEGAL_VALUE):
            return []
        halves = [
            self._step(half, step.place.start + _row_bytes(read, half.address - read.address))
            for half in halve(read, self.device.fetched)
        ]
        for half in halves:
            half.is_half = True
        if halves:
            if read in self._working:
                self._working.remove(read)
                self._working.update(half.request.read for half in halves)
            index = self._steps.index(step)
            self._steps[index : index + 1] = halves
            self._rejoin_s = time.monotonic() + _REJOIN_S
        return halves

    def _fail(self, step: _Step, error: ReadError, poll: Poll, asked_s: float) -> bool:
        """Note a failed read. True if the device may be gone, and is best left for this poll."""
        step.fault, is_refusal = self._fault(step, error), error.quality is Quality.REFUSED
        poll.faults.append(step.fault)
        poll.failed = True
        poll.answered |= is_refusal
        read = step.request.read
        if step.liveness.online is False:
            self._working.discard(read)
        is_illegal = error.code in (ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE)
        if is_illegal and read not in self._working:
            step.liveness.give_up(until_s=time.monotonic() + LONGEST_RETRY_S)
        elif poll.answered:
            step.liveness.failed(asked_s, time.monotonic(), others_wait=True)
        if is_refusal:
            return False
        # It goes last from now on, so that a read which is never answered does not stop the rest.
        self._steps.remove(step)
        self._steps.append(step)
        return True

    def _name_lasting_faults(self) -> None:
        faults = sorted(s.fault for s in self._steps if s.fault and s.liveness.online is False)
        columns = sorted({column for fault in faults for column in fault.columns})
        self.lasting_cause = unread_cause(self.device, columns, faults[0].cause) if faults else None

    def _fault(self, step: _Step, error: ReadError) -> Fault:
        columns = sorted({self._served[column] for column in step.request.read.columns})
        return Fault(tuple(columns), error.quality, error.cause)


def modbus_readers(link: Link, devices: Sequence[DeviceSpec]) -> list[ModbusReader]:
    is_numbered = link.endpoint.framing == "tcp" and not link.endpoint.zero_ids
    client = NumberedClient(link) if is_numbered else UnnumberedClient(link)
    return [ModbusReader(client, device) for device in devices]
