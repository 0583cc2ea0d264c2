"""Running the product and outside programs from tests, on loopback only."""

import os
import random
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from http.server import ThreadingHTTPServer
from itertools import cycle, islice
from pathlib import Path

import pytest

DATA = Path(__file__).parents[1] / "data"
DEPLOY = Path(__file__).parents[2] / "deploy"
DOCS = Path(__file__).parents[2] / "docs"
TRACKWATCH = str(Path(sys.executable).with_name("trackwatch"))


def missing(what, package):
    """Skip for a user, who is told what to install; fail in CI, which must have everything."""
    message = f"{what} is missing: sudo apt install {package}"
    if os.environ.get("CI") == "true":
        pytest.fail(message)
    pytest.skip(message)


def program(name, package):
    return shutil.which(name) or missing(name, package)


def with_small_disk(folder):
    """What to put before a command, for it alone to see a tmpfs of 36 MB at `folder`."""
    mount = 'mount -t tmpfs -o size=36m tmpfs "$0" && exec "$@"'
    unshare = program("unshare", "util-linux")
    private = [unshare, "-m" if os.geteuid() == 0 else "-rm", "sh", "-c", mount, folder]
    if subprocess.run([*private, "true"], capture_output=True).returncode:
        pytest.skip("this system does not let a test mount a tmpfs")
    return private


def _ports_of_this_worker():
    """Below the ports that Linux hands out by itself, and apart from those of other workers."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    ports = range(20_000 + worker, 32_000, int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1)))
    return cycle(random.SystemRandom().sample(ports, len(ports)))


_PORTS = _ports_of_this_worker()


def free_port():
    """A port that no other test takes in the seconds before its server has started."""
    for port in islice(_PORTS, 100):
        with suppress(OSError), socket.socket() as listener:
            listener.bind(("127.0.0.1", port))
            return port
    pytest.fail("no port of the loopback address is free")


def listening(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition, timeout_s=120):
    """The first true value of `condition()`. The limit guards against a hang; it times nothing."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the awaited condition never came"
        time.sleep(0.05)
    return value


def trackwatch(*arguments, **options):
    """Run one command to its end."""
    command = [TRACKWATCH, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=240, **options)


@contextmanager
def running(*command, **options):
    """A process that is ended when the block is left."""
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                process.kill()


@contextmanager
def http_server(handler, port=0):
    class Quiet(handler):
        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", port), Quiet) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
