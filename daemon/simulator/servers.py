"""Serves a simulated post's devices, at the addresses that its site file gives."""

import asyncio
import logging
import socket
from collections.abc import Callable
from contextlib import AsyncExitStack
from functools import partial
from pathlib import Path
from typing import cast

from pymodbus import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import SimDevice

from trackwatch.daemon.common.values.spelling import quoted
from trackwatch.daemon.errors import InputError, RunError
from trackwatch.daemon.simulator.clock import PostClock
from trackwatch.daemon.simulator.dcon import DconModules
from trackwatch.daemon.simulator.post import SimulatedPost
from trackwatch.daemon.simulator.registers import Registers
from trackwatch.daemon.simulator.streams import Converter, fifo_obstacle
from trackwatch.daemon.simulator.terminal import obstacle, serial_line
from trackwatch.daemon.site.model import Site
from trackwatch.daemon.site.sections.web import is_loopback
from trackwatch.drivers.pcm.spec import StreamSpec
from trackwatch.drivers.spec import DeviceSpec, Endpoint, group_by_bus

_FRAMERS = {"tcp": FramerType.SOCKET, "rtu": FramerType.RTU, "ascii": FramerType.ASCII}
_STOP_CHECK_S = 0.1
_CONVERTER_START_S = 8.0


def serve(post: SimulatedPost, ready: Callable[[], None], finished: Callable[[], bool]) -> None:
    """Calls `ready` once every bus answers, and returns once `finished` says so."""
    _check(post.site)
    # pymodbus dumps its last frames whenever a client leaves before its reply.
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
    asyncio.run(_serve(post, ready, finished))


def post_clock(site: Site) -> PostClock:
    """A converter's readings begin only after some seconds, and `probe` listens for as long."""
    if any(isinstance(device, StreamSpec) for device in site.devices):
        return PostClock(-_CONVERTER_START_S, visit_s=_CONVERTER_START_S)
    return PostClock()


def _check(site: Site) -> None:
    if not site.devices:
        raise InputError(f"{site.path}: there is no [[device]] to simulate.")
    problems = [
        f"{site.path}: device {quoted(devices[0].name)}: {problem}"
        for endpoint, devices in group_by_bus(site.devices).items()
        if (problem := _problem(endpoint, devices))
    ]
    if problems:
        raise InputError("\n".join(problems))


def _problem(endpoint: Endpoint, devices: tuple[DeviceSpec, ...]) -> str | None:
    advice = "In a copy of the site file, change its url to one such as"
    if endpoint.scheme == "alsa":
        return f"the simulator cannot be a sound interface. {advice} pcm+tcp://127.0.0.1:5100."
    find_obstacle = fifo_obstacle if endpoint.framing == "pcm" else obstacle
    if endpoint.is_serial and (cause := find_obstacle(Path(endpoint.path))):
        return f"{cause}. {advice} {endpoint.scheme}:///tmp/trackwatch-line, a path not in use."
    if not endpoint.is_serial and not is_loopback(endpoint.host):
        cause = f"the simulator serves this computer only, not {endpoint.host}"
        return f"{cause}. {advice} {endpoint.scheme}://127.0.0.1:5020."
    return None


async def _serve(
    post: SimulatedPost, ready: Callable[[], None], finished: Callable[[], bool]
) -> None:
    clock = post_clock(post.site)
    registers = Registers(post, clock)
    await registers.prepare()
    async with AsyncExitStack() as stack:
        for endpoint, devices in group_by_bus(post.site.devices).items():
            try:
                if isinstance(devices[0], StreamSpec):
                    await Converter(post, devices[0], clock).open(stack)
                elif endpoint.framing == "dcon":
                    await _open_dcon(endpoint, partial(DconModules, devices, registers), stack)
                else:
                    await _open(endpoint, registers.sim_devices(devices), stack)
            except OSError as error:
                raise RunError(f"Cannot serve {endpoint.name}: {error.strerror}") from error
        ready()
        while not finished():
            await asyncio.sleep(_STOP_CHECK_S)


async def _open_dcon(
    endpoint: Endpoint, modules: Callable[[], DconModules], stack: AsyncExitStack
) -> None:
    if endpoint.is_serial:
        stack.enter_context(serial_line(endpoint, modules()))
        return
    server = await asyncio.get_running_loop().create_server(modules, endpoint.host, endpoint.port)
    stack.callback(server.close)


async def _open(endpoint: Endpoint, units: list[SimDevice], stack: AsyncExitStack) -> None:
    framer = _FRAMERS[endpoint.framing]
    if endpoint.is_serial:
        # pymodbus opens ports by name, and our end of a pseudo-terminal has none.
        line = ModbusSerialServer(units, framer=framer, ignore_missing_devices=True)
        handler = line.callback_new_connection()  # type: ignore[no-untyped-call]
        stack.enter_context(serial_line(endpoint, cast(asyncio.Protocol, handler)))
        return
    address = (endpoint.host, endpoint.port)
    # pymodbus would only log why it cannot listen.
    family = socket.AF_INET6 if ":" in endpoint.host else socket.AF_INET
    socket.create_server(address, family=family).close()
    server = ModbusTcpServer(units, framer=framer, address=address, ignore_missing_devices=True)
    stack.push_async_callback(server.shutdown)
    if not await server.listen():
        raise RunError(f"Cannot serve {endpoint.name}: its port was taken.")
