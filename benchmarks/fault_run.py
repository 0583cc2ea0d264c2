"""A seeded run of kills, outages, an unplugged port, a full disk and clock steps.

make benchmark NAME=fault_run ARGS="[KILLS] [SEED]"
Needs root, to mount the small disk that it fills. Exits 1 if a record is lost or doubled.
"""

import random
import signal
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import datetime
from itertools import pairwise
from pathlib import Path

from daemons import daemon
from libmodbus import Server, libmodbus_server
from tools import wait_for
from tsdb import Influxd

# A circuit that is occupied again sooner would look like a loss of shunt.
CIRCUITS, TRAIN_EVERY_S = 12, 15.0
FAULTS = ("none", "outage", "unplugged", "full disk", "clock step")
# Run as the daemon, with a wall clock that is off by what a file says.
WRONG_CLOCK = """
import sys, time
true_s, error_path = time.time, sys.argv.pop(1)
time.time = lambda: true_s() + float(open(error_path).read())
from trackwatch.daemon.commands.main import main
main()
"""


def run_trains(meters: Server, stop: threading.Event) -> None:
    """Every other train gets a low current, so that alarms come and go all the time."""
    while not stop.wait(0.01):
        registers = []
        for circuit in range(CIRCUITS):
            train, at_s = divmod(time.monotonic() + circuit * 1.25, TRAIN_EVERY_S)
            is_pulse = 0.5 < at_s < 3.5 and at_s % 0.8 < 0.23
            top_mv = 30 if train % 4 < 1 else 51
            registers += [50 if at_s < 3.5 else 600, top_mv * is_pulse, 0.3 < at_s < 3.5]
        meters.set("input", 0, *registers)


def write_site(folder: Path, meters_url: str, influx_url: str) -> Path:
    def channel(circuit: int, signal: str, address: int, scale: float) -> str:
        keys = f'table = "input", address = {address}, type = "uint16", scale = {scale}'
        return f'"{circuit}P.{signal}" = {{ {keys} }}'

    lines = ['[post]\nname = "Faults"\ntimezone = "UTC"\ntraction = "dc"\ndata_dir = "disk/data"']
    lines.append(f'[influxdb]\nurl = "{influx_url}"\n[storage]\nmin_free_mb = 1')
    for circuit in range(CIRCUITS):
        lines.append(f'[[circuit]]\nname = "{circuit}P"\ncarrier_hz = 480\nlength_m = 500')
        lines.append("feed_cable_km = 2\nrelay_cable_km = 2\ngenerator_v = 6.6\nk_per = 47.3")
    lines.append(f'[[device]]\nname = "adc"\nurl = "{meters_url}"\npoll_hz = 50\n[device.channels]')
    for circuit in range(CIRCUITS):
        for place, (name, scale) in enumerate(
            [("u_receiver", 1e-3), ("u_bm", 1e-3), ("code_relay", 1)]
        ):
            lines.append(channel(circuit, name, 3 * circuit + place, scale))
    lines.append(f'[[device]]\nname = "usb"\nurl = "modbus-rtu://{folder}/port?baud=115200"')
    lines += ["poll_hz = 5\n[device.channels]", channel(0, "u_generator", 0, 1e-3)]
    (folder / "site.toml").write_text("\n".join(lines))
    return folder / "site.toml"


class Bench:
    def __init__(self, folder: Path, influx: Influxd, rng: random.Random) -> None:
        self.folder, self.influx, self.rng = folder, influx, rng
        self.adapter = ExitStack()
        self.plug_in()
        self.set_clock(0)

    def plug_in(self) -> None:
        server = self.adapter.enter_context(libmodbus_server("rtu"))
        server.set("input", 0, 6600)
        (self.folder / "port").symlink_to(server.place)
        self.adapter.callback((self.folder / "port").unlink)

    def set_clock(self, error_s: float) -> None:
        (self.folder / "clock.new").write_text(str(error_s))
        (self.folder / "clock.new").replace(self.folder / "clock")

    @contextmanager
    def fault(self, name: str) -> Iterator[None]:
        with ExitStack() as mend:
            if name == "outage":
                self.influx.stop()
                mend.callback(self.influx.start)
            elif name == "unplugged":
                self.adapter.close()
                mend.callback(self.plug_in)
            elif name == "full disk":
                # A log that has room left in it would hide the full disk from the daemon.
                with suppress(sqlite3.Error):
                    query(self.folder, "PRAGMA wal_checkpoint(TRUNCATE)")
                filler = self.folder / "disk/filler"
                mend.callback(filler.unlink)
                with suppress(OSError), filler.open("wb", buffering=0) as file:
                    while True:
                        file.write(bytes(4096))
            elif name == "clock step":
                self.set_clock(self.rng.uniform(-30, 30) * 86_400)
            yield


def live_through(bench: Bench, site: Path, kills: int) -> tuple[list[dict], list[dict]]:
    """What was announced as stored, and what was announced from memory and then killed."""
    announced, unstored, rng = [], [], bench.rng
    arguments = ["-c", WRONG_CLOCK, bench.folder / "clock", "run", site]
    with (bench.folder / "log").open("w") as log:
        for life in range(kills):
            fault, is_mended = FAULTS[life % len(FAULTS)], rng.random() < 0.5
            with daemon(*arguments, program=sys.executable, stderr=log) as post:
                time.sleep(rng.uniform(0.2, 12))
                before = len(post.events)
                with bench.fault(fault):
                    time.sleep(rng.uniform(2, 7))
                    if not is_mended:
                        post.end(signal.SIGKILL)
                if is_mended:
                    time.sleep(rng.uniform(3, 6))
                status = post.end(signal.SIGKILL)
            held = before if fault == "full disk" and not is_mended else len(post.events)
            announced, unstored = announced + post.events[:held], unstored + post.events[held:]
            print(f"{life + 1:3} {fault:11} exit {status:3}, {len(post.events)} events", flush=True)
        with daemon(*arguments, program=sys.executable, stderr=log) as post:
            post.wait_for(type="pass")
            wait_for(lambda: not query(bench.folder, "SELECT 1 FROM outbox"))
    return announced + post.events, unstored


def query(folder: Path, sql: str) -> list[tuple]:
    with closing(sqlite3.connect(folder / "disk/data/trackwatch.db")) as db:
        return db.execute(sql).fetchall()


def key(subject: str | None, time_s: float, kind: str = "pass", state: str = "") -> tuple:
    return kind, state, subject or "", time_s


def unmatched(ours: list[tuple], theirs: list[tuple]) -> int:
    """How many of `ours` have no partner of their own among `theirs`, to the millisecond."""
    free, missing = sorted(theirs), 0
    for each in sorted(ours):
        near = [
            other for other in free if other[:3] == each[:3] and abs(other[3] - each[3]) < 0.002
        ]
        missing += not near
        if near:
            free.remove(near[0])
    return missing


def event_key(event: dict) -> tuple:
    time_s = datetime.fromisoformat(event["time"]).timestamp()
    subject = event["circuit"] or event.get("device")
    return key(subject, time_s, event.get("kind", "pass"), event.get("state", ""))


def audit(bench: Bench, announced: list[dict], unstored: list[dict]) -> bool:
    folder = bench.folder
    alarm_sql = (
        "SELECT coalesce(circuit, device), time_s, kind, state FROM alarm_events ORDER BY id"
    )
    alarms = [key(*row) for row in query(folder, alarm_sql)]
    stored = alarms + [key(*row) for row in query(folder, "SELECT circuit, time_s FROM passes")]
    points = bench.influx.values("pass", "norm_a") + bench.influx.values("alarm", "message")
    delivered = [
        key(
            p.get("circuit") or p.get("device"),
            p["time"] / 1e3,
            p.get("kind", "pass"),
            p.get("state", ""),
        )
        for p in points
    ]
    # Each loss of shunt is an event of its own, even while its alarm is open.
    by_fault = sorted(
        (each for each in alarms if each[0] != "shunt_lost"), key=lambda alarm: (alarm[0], alarm[2])
    )
    failures = {
        "announced but not stored": unmatched(list(map(event_key, announced)), stored),
        "announced twice": len(announced) - len(set(map(event_key, announced))),
        "raised or cleared twice running": sum(a[:3] == b[:3] for a, b in pairwise(by_fault)),
        "stored but not in InfluxDB": unmatched(stored, delivered),
        "in InfluxDB more than stored": unmatched(delivered, stored),
        "damage to the database": query(folder, "PRAGMA integrity_check") != [("ok",)],
        "a full disk that no write met": not any(each[0] == "disk_low" for each in stored),
        "tracebacks": (folder / "log").read_text().count("Traceback"),
    }
    print("Stored:", dict(Counter(each[0] for each in stored)))
    lost = unmatched(list(map(event_key, unstored)), stored)
    print(f"Never committed, since the kill came while the disk was full: {lost}")
    for name, count in failures.items():
        print(f"{name}: {count:d}")
    if any(failures.values()):
        print((folder / "log").read_text()[-5000:])
    return not any(failures.values())


def main() -> None:
    kills = int(sys.argv[1]) if sys.argv[1:] else 50
    seed = int(sys.argv[2]) if sys.argv[2:] else 1
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / "disk").mkdir()
        subprocess.run(
            ["mount", "-t", "tmpfs", "-o", "size=64m", "none", folder / "disk"], check=True
        )
        stack.callback(subprocess.run, ["umount", "--lazy", folder / "disk"])
        influx = stack.enter_context(Influxd(folder)).start()
        meters, stop = stack.enter_context(libmodbus_server()), threading.Event()
        trains = threading.Thread(target=run_trains, args=(meters, stop))
        trains.start()
        stack.callback(trains.join)
        stack.callback(stop.set)
        bench = Bench(folder, influx, random.Random(seed))
        stack.enter_context(bench.adapter)
        site = write_site(folder, meters.url, influx.url)
        is_whole = audit(bench, *live_through(bench, site, kills))
    sys.exit(not is_whole)


if __name__ == "__main__":
    main()
