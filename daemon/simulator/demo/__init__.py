"""The demo's post: its site file, and the child processes that serve it and write its past.

It imports nothing heavy, so that the server starts while the daemon is still loading.
"""

import json
import os
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from string import Template

from trackwatch.daemon.common.children import module_command
from trackwatch.daemon.errors import RunError

_SITE = Path(__file__).with_name("site.toml")
LOW_CURRENT_CIRCUIT = "2P"
# These two matter only in the simulated past.
SLOW_CODE_CIRCUIT, CALIBRATED_CIRCUIT = "3P", "1P"
_READY = b"ready\n"


def demo_site_text(modbus_port: int, data_dir: Path | str) -> str:
    """A site file of two lines and their station on one Modbus TCP device."""
    folder = json.dumps(str(data_dir), ensure_ascii=False)
    return Template(_SITE.read_text(encoding="utf-8")).substitute(port=modbus_port, data_dir=folder)


@contextmanager
def served_demo(folder: Path, meanwhile: Callable[[], object] = lambda: None) -> Iterator[Path]:
    """Writes `site.toml` in `folder`, serves it on a free loopback port, and yields its path.

    `meanwhile` is called while the server starts. The trains set off at the first request. The
    server ends with the block, or with this process.
    """
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    path = folder / "site.toml"
    path.write_text(demo_site_text(port, "data"), encoding="utf-8")
    with _child("trackwatch.daemon.simulator.demo.server", path, os.getpid()) as is_ready:
        meanwhile()
        if not is_ready():
            raise RunError("The simulated post did not start.")
        yield path


def past_being_written(site_path: Path, now_s: float) -> AbstractContextManager[Callable[[], bool]]:
    """Yields a function that waits until the past is in the store, and says whether it is."""
    return _child("trackwatch.daemon.simulator.demo.past_writer", site_path, now_s)


@contextmanager
def _child(module: str, *arguments: object) -> Iterator[Callable[[], bool]]:
    """Yields a function that waits for the process to `say_ready`."""
    command = module_command(module, *arguments)
    # In a session of its own, Ctrl-C cannot end it before the daemon that polls it.
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, start_new_session=True
    ) as child:
        try:
            yield lambda: child.stdout is not None and child.stdout.readline() == _READY
        finally:
            child.kill()


def say_ready() -> None:
    os.write(sys.stdout.fileno(), _READY)
