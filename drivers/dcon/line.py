"""One command at a time on a DCON line, and the replies that come within its time."""

import math
import time
from collections import deque
from contextlib import suppress

from trackwatch.drivers.dcon.frames import END, Command, Reply, parse_reply, sealed
from trackwatch.drivers.links import Link, LinkError
from trackwatch.drivers.liveness import OFFLINE_AFTER_S
from trackwatch.drivers.plan import line_time_s, plan_reads
from trackwatch.drivers.spec import DeviceSpec

_MAX_BUFFER = 1024
# Twice what a USB adapter commonly leaves between bursts of bytes.
_BURST_GAP_S = 0.032


class Line:
    """Any method may raise LinkError. `heard_noise` covers the time since the last command."""

    def __init__(self, link: Link) -> None:
        self.heard_noise = False
        self._link = link
        self._checksum = link.endpoint.checksum
        self._buffer = self._sent = b""
        self._replies: deque[Reply] = deque()
        self._busy_s = self._heard_s = self._deadline_s = -math.inf

    async def drain(self, device: DeviceSpec) -> list[Reply]:
        """All that has come unasked, once the line has kept the device's pause."""
        if self._link.is_open:
            # A converter closes an idle connection. That is no reason to lose a reading.
            with suppress(LinkError):
                await self._receive(0)
        if not self._link.is_open:
            await self._link.open(device.timeout_s)
        give_up_s = time.monotonic() + device.pause_s + device.timeout_s
        while await self._receive(self._busy_s + self._silence_s(device)):
            if self._busy_s > give_up_s:
                break
        unasked, self._replies, self._buffer = list(self._replies), deque(), b""
        return unasked

    def send(self, device: DeviceSpec, command: Command) -> None:
        self._sent = sealed(command.value % device.unit, checksum=self._checksum)
        self._link.send(self._sent)
        self._busy_s, self.heard_noise = time.monotonic(), False
        on_line_s = sum(line_time_s(device, read) for read in plan_reads(device))
        self._deadline_s = self._busy_s + device.timeout_s + on_line_s

    async def next_reply(self) -> Reply | None:
        """None once the command's time is up."""
        while not self._replies:
            # Bytes found after the deadline get one look: it may be this computer that was late.
            if self._busy_s > self._deadline_s or not await self._receive(self._deadline_s):
                self.heard_noise |= bool(self._buffer)
                # A link that has lately carried a reply is not to blame for one silent module.
                if time.monotonic() - self._heard_s > OFFLINE_AFTER_S:
                    self._link.suspect(self._heard_s)
                return None
        return self._replies.popleft()

    def _silence_s(self, device: DeviceSpec) -> float:
        """The silence to keep. A module that is in the middle of a reply gets time to end it."""
        return max(device.pause_s, _BURST_GAP_S if self._buffer.strip(b"\0\n\xff") else 0)

    async def _receive(self, deadline_s: float) -> bool:
        data = await self._link.receive(deadline_s)
        if data:
            self._busy_s = time.monotonic()
            *lines, self._buffer = (self._buffer[-_MAX_BUFFER:] + data).split(END)
            for line in lines:
                if reply := parse_reply(line, checksum=self._checksum):
                    self._replies.append(reply)
                    self._heard_s = self._busy_s
                elif not (line + END).endswith(self._sent):
                    self.heard_noise = True
        return bool(data)
