"""What posts cost a central server. It takes a few minutes.

One post's made-up records go to a real InfluxDB and a real VictoriaMetrics, and the bytes on the
wire and on disk are multiplied by a thousand.

make benchmark NAME=many_posts
"""

import json
import os
import select
import socket
import socketserver
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import psutil
from forwarding import forwarding, queue, wait_until_empty
from sample_records import T0, a_health, a_pass, summaries
from tools import wait_for
from tsdb import Influxd, Server, VictoriaMetrics

from trackwatch.daemon.common.records import PassRecord, Record
from trackwatch.daemon.outputs.influx.client import Connection
from trackwatch.daemon.outputs.influx.line_protocol import LineWriter
from trackwatch.daemon.site.sections.influxdb import InfluxSettings
from trackwatch.daemon.store.passes import StoredPass
from trackwatch.models.passes.result import PassResult
from trackwatch.models.watch.levels import State

POSTS, DEVICES, TRAINS_A_DAY, SUMMARY_S, DAY_S = 1000, 5, 100, 10, 86_400
POST = "Синельникове-1"
CIRCUITS = [f"{number}П" for number in range(1, 51)]
# What a post delivers at one time.
Batches = Iterator[list[Record]]


def levels(days: float) -> Batches:
    """Levels that wander with the weather, under the noise of a 0.5 % meter read at 50 Hz."""
    rng = np.random.default_rng(1)
    free_v = rng.uniform(0.5, 0.9, len(CIRCUITS))

    def noisy(volts: np.ndarray, share: float) -> np.ndarray:
        return volts * rng.normal(1, share, (1, len(CIRCUITS)))

    for period in range(round(days * DAY_S / SUMMARY_S)):
        time_s = T0 + period * SUMMARY_S
        free_v = noisy(free_v, 0.0005)
        # A train stays for a minute.
        occupied = (time_s + 30 * np.arange(len(CIRCUITS))) % (DAY_S / TRAINS_A_DAY) < 60
        volts = np.where(occupied, 0.02 * free_v, free_v)
        summary = replace(
            summaries(CIRCUITS, time_s, volts=noisy(volts, 0.0002)),
            state=np.where([occupied], State.OCCUPIED, State.FREE).astype(np.uint8),
            u_receiver_min_v=noisy(0.985 * volts, 0.002),
            u_receiver_max_v=noisy(1.015 * volts, 0.002),
            u_generator_v=noisy(np.array(6.5), 0.0002),
        )
        health = {"bus": "modbus-tcp://192.0.2.10:502", "online": True, "polls": 500 * period}
        devices = [
            a_health(f"adc{number}", time_s + rng.uniform(0, 0.25), latency_s=rng.uniform() / 500)
            for number in range(DEVICES)
        ]
        yield [summary, *(replace(each, health=replace(each.health, **health)) for each in devices)]


def passes(days: float) -> Batches:
    """With every number known and random to its last digit, which is the worst case."""
    rng = np.random.default_rng(2)
    numbers = [field.name for field in fields(PassResult) if field.type == float | None]
    for train in range(round(days * TRAINS_A_DAY)):
        for name in CIRCUITS:
            time_s = T0 + (train + rng.uniform(0, 0.5)) * DAY_S / TRAINS_A_DAY
            values = dict(zip(numbers, rng.uniform(1, 3, len(numbers)).tolist(), strict=True))
            yield [a_pass(name, time_s, code="green", transmitter="kptsh-5", **values)]


@contextmanager
def counting_relay(port: int) -> Iterator[tuple[str, list[int]]]:
    """A URL that leads to `port`, and the sizes of all that passes either way."""
    sizes: list[int] = []

    class Handler(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            with socket.create_connection(("127.0.0.1", port)) as server:
                other_end = {self.request: server, server: self.request}
                while chunk := (end := select.select(other_end, [], [])[0][0]).recv(65_536):
                    sizes.append(len(chunk))
                    other_end[end].sendall(chunk)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as relay:
        relay.daemon_threads = True
        threading.Thread(target=relay.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{relay.server_address[1]}", sizes
        relay.shutdown()


def wire_bytes(server: Server, batches: Batches, count: int = 20) -> float:
    """Of one batch, through the daemon's own outbox, once the link is up."""
    data_dir = server.folder / "post"
    queue(data_dir, next(batches))
    with counting_relay(server.port) as (url, sizes), forwarding(data_dir, url, POST):
        wait_until_empty(data_dir)
        sizes.clear()
        for _ in range(count):
            queue(data_dir, next(batches))
            wait_until_empty(data_dir)
        return sum(sizes) / count


def write_all(server: Server, batches: Batches) -> tuple[int, int, float]:
    """A request for each batch. Gives the requests, the points and the server's CPU seconds."""
    [process] = psutil.Process().children()
    before_s = sum(process.cpu_times()[:2])
    requests = points = 0
    with closing(Connection(InfluxSettings(url=server.url))) as link:
        writer = LineWriter(POST, link.dialect)
        for batch in batches:
            queued = (
                StoredPass(0, 0, each.result) if isinstance(each, PassRecord) else each
                for each in batch
            )
            lines = [line for record in queued for line in writer.lines(record)]
            reply = link.write(lines)
            if not reply.accepted:
                sys.exit(str(reply))
            requests, points = requests + 1, points + len(lines)
    return requests, points, sum(process.cpu_times()[:2]) - before_s


def size_bytes(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def settle(server: Server) -> tuple[int, int]:
    """The number of series, and their bytes once they are in the server's lasting files."""
    if isinstance(server, Influxd):
        wait_for(lambda: size_bytes(server.folder / "wal") == 0)
        series = len(server.query("SHOW SERIES"))
        return series, sum(path.stat().st_size for path in server.folder.rglob("*.tsm"))
    server.post("/internal/force_flush")
    server.post("/internal/force_merge")
    wait_for(lambda: 'forced merge for partition_prefix="" has been successfully' in log(server))
    [series] = json.loads(server.post("/api/v1/series/count"))["data"]
    server.stop()
    return series, sum(size_bytes(server.folder / "data" / part) for part in ("data", "indexdb"))


def log(server: Server) -> str:
    return (server.folder / "log").read_text()


def measure(server: Server, make_batches: Callable[[float], Batches], days: float) -> None:
    server.start()
    batch_bytes = wire_bytes(server, make_batches(days))
    requests, points, cpu_s = write_all(server, make_batches(days))
    series, disk_bytes = settle(server)
    print(f"{type(server).__name__}, {make_batches.__name__}:")
    print(f"  a point: {batch_bytes * requests / points:.0f} bytes on the wire, ", end="")
    print(f"{disk_bytes / points:.1f} on disk")
    wire_mb, disk_mb = batch_bytes * requests / days / 1e6, disk_bytes / days / 1e6
    print(f"  a post, a day: {points / days:.0f} points, {wire_mb:.1f} MB sent, {disk_mb:.2f} kept")
    per_s = POSTS / days / DAY_S
    print(
        f"  {POSTS} posts: {series * POSTS} series, {points * per_s:.0f} points/s in "
        f"{requests * per_s:.0f} requests, {8 * wire_mb * days * per_s:.2f} Mbit/s, "
        f"{cpu_s * per_s:.2f} cores, {disk_mb * POSTS * 365 / 1000:.0f} GB a year"
    )


if __name__ == "__main__":
    # InfluxDB otherwise waits ten minutes before it compresses what it has been sent.
    os.environ["INFLUXDB_DATA_CACHE_SNAPSHOT_WRITE_COLD_DURATION"] = "3s"
    for server_type in (Influxd, VictoriaMetrics):
        for make_batches, days in ((levels, 1), (passes, 3)):
            with tempfile.TemporaryDirectory() as folder, server_type(Path(folder)) as server:
                measure(server, make_batches, days)
