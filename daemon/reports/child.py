"""The process that fills one order for the daemon. Both are ours, so they talk in pickles."""

import os
import pickle
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from trackwatch.daemon.errors import InputError, RunError

_LOOK_FOR_PARENT_S = 0.2


def main() -> None:
    threading.Thread(target=_end_with, args=[int(sys.argv[1])], daemon=True).start()
    os.nice(10)
    # If memory runs out, Linux should end the report and not the monitor.
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    order = pickle.load(sys.stdin.buffer)
    try:
        outcome = order.fill()
    except (InputError, RunError) as error:
        outcome = error
    pickle.dump(outcome, sys.stdout.buffer)


def _end_with(parent_pid: int) -> None:
    """A daemon that is killed cannot end its child, so the child watches for a new parent."""
    while os.getppid() == parent_pid:
        time.sleep(_LOOK_FOR_PARENT_S)
    os._exit(1)


if __name__ == "__main__":
    main()
