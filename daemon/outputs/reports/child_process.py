"""Both sides of the child process that writes a report for the daemon.

The child has a low priority, and its memory goes back to the system when it ends. The work goes
to it as a pickle through a pipe, because the site file may have changed since the daemon read it.
"""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from trackwatch.daemon.common.children import module_command
from trackwatch.daemon.errors import InputError, RunError

T = TypeVar("T")

LONGEST_RUN_S = 3600
_LOOK_EVERY_S = 0.2
_ONE_AT_A_TIME = threading.Lock()


def run_in_subprocess(work: Callable[[], T], stop: threading.Event) -> T:
    """Give what `work` gives, or raise its error. Setting `stop` kills the child."""
    command, pipe = module_command(__name__, os.getpid()), subprocess.PIPE
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    with (
        _ONE_AT_A_TIME,
        subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment) as child,
        ThreadPoolExecutor(1) as executor,
    ):
        deadline_s = time.monotonic() + LONGEST_RUN_S
        exchange = executor.submit(child.communicate, pickle.dumps(work))
        while not wait([exchange], timeout=_LOOK_EVERY_S).done:
            if stop.is_set() or time.monotonic() > deadline_s:
                child.kill()
        output, errors = exchange.result()
    if child.returncode:
        last_line = errors.decode(errors="replace").strip().rpartition("\n")[2]
        raise RunError(f"The report's process ended with status {child.returncode}. {last_line}")
    outcome: T | Exception = pickle.loads(output)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _child_main(parent_pid: int) -> None:
    threading.Thread(target=_end_with, args=[parent_pid], daemon=True).start()
    os.nice(10)
    # If memory runs out, Linux should end the report and not the monitor.
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    work = pickle.load(sys.stdin.buffer)
    try:
        outcome = work()
    except (InputError, RunError) as error:
        outcome = error
    pickle.dump(outcome, sys.stdout.buffer)


def _end_with(parent_pid: int) -> None:
    """A daemon that is killed cannot end its child, so the child watches for a new parent."""
    while os.getppid() == parent_pid:
        time.sleep(_LOOK_EVERY_S)
    os._exit(1)


if __name__ == "__main__":
    _child_main(int(sys.argv[1]))
