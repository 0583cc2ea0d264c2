"""What the alarms cost on a tick, and how long one takes to reach receivers on loopback.

make benchmark NAME=alarms
"""

import tempfile
import time
from datetime import datetime
from pathlib import Path

from alarm_post import HOOK, Post
from bench_post import site_file
from daemons import daemon
from libmodbus import libmodbus_server
from recipients import mail_server, notify_table, webhook
from tools import free_port, wait_for

from trackwatch.models.diagnosis.finding import Finding, Kind

CIRCUITS = 1000
TICKS = 2000
OUTAGES = 3


def tick_cost(folder: Path) -> None:
    names = [f"C{number}" for number in range(CIRCUITS)]
    post = Post(folder, HOOK, circuits=names)
    for count in (0, 20, CIRCUITS):
        post.recorder.record(Finding(Kind.ALS_LOW, post.wall_s, True, n) for n in names[:count])
        post.wait(2)
        start_s = time.process_time()
        post.wait(TICKS / 4, 0.25)
        cost_us = (time.process_time() - start_s) / TICKS * 1e6
        print(f"{CIRCUITS} circuits, {count} open alarms: {cost_us:.0f} µs of CPU a tick")


def delivery(folder: Path) -> None:
    port, delays_s = free_port(), []
    with webhook() as hook, mail_server() as mailbox:
        tables = notify_table(hook.url) + notify_table(mailbox.url) + '[alarms]\nquiet_for = "0s"\n'
        site = site_file(folder, f"modbus-tcp://127.0.0.1:{port}", extra=tables)
        with daemon("run", site) as post:
            for count in range(1, OUTAGES + 1):
                wait_for(lambda n=count: len(post.seen(state="raised")) == n)
                wait_for(lambda n=count: len(hook.messages) == len(mailbox.messages) == n)
                raised = datetime.fromisoformat(post.seen(state="raised")[-1]["time"])
                delays_s.append(time.time() - raised.timestamp())
                with libmodbus_server(port=port):
                    wait_for(lambda n=count: len(post.seen(state="cleared")) == n)
    print("From raised to mail and webhook:", ", ".join(f"{each:.1f} s" for each in delays_s))


if __name__ == "__main__":
    for measure in (tick_cost, delivery):
        with tempfile.TemporaryDirectory() as scratch:
            measure(Path(scratch))
