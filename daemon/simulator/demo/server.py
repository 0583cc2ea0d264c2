"""The demo's trains and its live fault. Run as a process, it serves them over Modbus."""

import os
import sys
from pathlib import Path

from trackwatch.daemon.errors import RunError
from trackwatch.daemon.simulator.demo import LOW_CURRENT_CIRCUIT, say_ready
from trackwatch.daemon.simulator.faults import Cause, Fault
from trackwatch.daemon.simulator.post import Scenario, SimulatedPost
from trackwatch.daemon.site.loader import load_site

DEMO_SCENARIO = Scenario(
    seed=6, faults=((LOW_CURRENT_CIRCUIT, Fault(Cause.ALS_LOW)),), first_arrival_s=3.0
)


def _serve_for(parent: int, site_path: Path) -> None:
    from trackwatch.daemon.simulator.servers import serve

    try:
        post = SimulatedPost(load_site(site_path), DEMO_SCENARIO)
        serve(post, say_ready, finished=lambda: os.getppid() != parent)
    except RunError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    _serve_for(int(sys.argv[2]), Path(sys.argv[1]))
