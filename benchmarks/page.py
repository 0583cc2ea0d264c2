"""What open pages cost the daemon: diagrams of 300 circuits, and tables of 1,000.

make benchmark NAME=page
"""

import tempfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from browser import chromium, open_page
from sample_records import a_pass
from served_post import served_post
from track_plans import block_line, station

ALARMS, SECONDS = 50, 20


def server_cpu_s():
    """The CPU time of the whole process, less that of the threads that stand in for the post."""
    others = [each for each in threading.enumerate() if each.name in ("MainThread", "main loop")]
    clocks = [time.pthread_getcpuclockid(thread.ident) for thread in others]
    return time.process_time() - sum(map(time.clock_gettime, clocks))


def server_share(post, rng):
    """The server's share of a core, while every level and some states change each second."""
    cpu_s, wall_s = server_cpu_s(), time.monotonic()
    for _ in range(SECONDS):
        post.volts = rng.uniform(0.4, 0.8, len(post.volts))
        post.state[:] = post.coded[:] = 1 + (rng.random(len(post.volts)) < 0.1)
        time.sleep(1)
    return (server_cpu_s() - cpu_s) / (time.monotonic() - wall_s)


def measure(view, count, shown):
    rng = np.random.default_rng(0)
    track = station() + block_line([f"Б{number}" for number in range(count - 60)])
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        post = stack.enter_context(served_post(Path(folder), [], extra=track))
        names = [setup.name for setup in post.site.circuits]
        for name in names:
            figures = {"als_current_a": rng.uniform(2, 4), "zone_m": rng.uniform(30, 90)}
            time_s = time.time() - rng.uniform(0, 9000)
            record = a_pass(name, time_s, als_uncertainty_a=rng.uniform(0.1, 0.3), **figures)
            post.status.last_passes[name] = record.result
        for name in names[:ALARMS]:
            post.raise_alarm(name)
        post.get("/healthz")
        cpu_s = server_cpu_s()
        post.get("/page/diagram")
        print(f"{count} circuits. Laying them out, once: {server_cpu_s() - cpu_s:.2f} s of CPU")
        browser = stack.enter_context(chromium())
        for pages in (1, 2, 3):
            page = stack.enter_context(open_page(browser, f"{post.address}#/{view}"))
            page.wait_for_selector(shown)
            if pages != 2:
                print(f"Open {view}s: {pages}, {server_share(post, rng):.2%} of a core")
        size = len(post.get("/page/live", {"Accept-Encoding": "gzip"}).body)
        print(f"Each page reads {size / 1000:.0f} kB a second")


if __name__ == "__main__":
    measure("diagram", 300, ".diagram a")
    measure("overview", 1000, "tbody tr")
