"""Memory over a simulated month, and the speed and memory of `replay` by the length of its file.

make benchmark NAME=long_run ARGS="[month] [replay]"
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from trackwatch.daemon.processing.pipeline.analyser import Analyser
from trackwatch.daemon.processing.pipeline.pipeline import Pipeline
from trackwatch.daemon.processing.pipeline.recorder import Recorder
from trackwatch.daemon.simulator.cases import random_scene, with_traffic
from trackwatch.daemon.simulator.export import EPOCH_S, blocks, write_recording
from trackwatch.daemon.simulator.simulation import Simulation
from trackwatch.daemon.site.loader import load_site
from trackwatch.daemon.store.alarm_records import Moment
from trackwatch.daemon.store.retention.tidying import apply_retention
from trackwatch.daemon.store.store import Store
from trackwatch.drivers.readings import Block

HOUR_S = 3600


def simulated_post(folder: Path, count: int, trains_an_hour: int) -> tuple[Path, list[Simulation]]:
    """One hour of each circuit. Every other circuit has too low a current."""
    lines = ['[post]\nname = "Long"\ntimezone = "UTC"\ntraction = "dc"']
    lines.append("[storage]\nsummaries_days = 7\ntraces_days = 7")
    simulations = []
    for index in range(count):
        scene = replace(random_scene(index, HOUR_S), als_current_a=1.5 if index % 2 else 3.0)
        scene = replace(scene, setup=replace(scene.setup, name=f"{index}P"))
        scene = with_traffic(scene, trains_an_hour, (40, 70), pause_s=300)
        simulations.append(Simulation(replace(scene, end_s=HOUR_S)))
        circuit = scene.circuit
        keys = {name: getattr(circuit, name) for name in ("carrier_hz", "length_m", "generator_v")}
        keys |= {"feed_cable_km": circuit.feed.cable_km, "relay_cable_km": circuit.relay.cable_km}
        lines += [f'[[circuit]]\nname = "{index}P"', *(f"{key} = {keys[key]}" for key in keys)]
    (folder / "site.toml").write_text("\n".join(lines))
    return folder / "site.toml", simulations


def repeated(once: list[Block], period_s: float, turns: range) -> Iterator[Block]:
    for turn in turns:
        shift_s = turn * period_s
        for block in once:
            yield replace(block, time_s=block.time_s + shift_s, until_s=block.until_s + shift_s)


def month(folder: Path) -> None:
    path, simulations = simulated_post(folder, count=2, trains_an_hour=2)
    site, events, now_s = load_site(path), [0], EPOCH_S
    hour = list(blocks(simulations, np.arange(0, HOUR_S, 0.05), rows=1200))

    def count(_event: object) -> None:
        events[0] += 1

    with Store.open(site.post.data_dir, site.post.name, outbox=False) as store:
        recorder = Recorder(store, site, count, tuple, lambda: Moment(now_s, now_s))
        pipeline = Pipeline(site.circuits, site.post.summary_s, Analyser())
        for day in range(1, 31):
            for block in repeated(hour, HOUR_S, range(24 * day - 24, 24 * day)):
                now_s = block.until_s
                pipeline.feed(block)
                recorder.record(pipeline.advance(now_s))
            while (retention := apply_retention(store, site.storage, now_s)).more:
                pass
            if day in (1, 2, 5, 10, 20, 30):
                memory_mb, disk_mb = (
                    psutil.Process().memory_info().rss / 1e6,
                    retention.used_bytes / 1e6,
                )
                print(
                    f"day {day:2}: {memory_mb:.1f} MB, store {disk_mb:.0f} MB, {events[0]} events"
                )


def replay(folder: Path) -> None:
    for count, trains_an_hour, span_s in ((1, 0, HOUR_S), (1, 4, HOUR_S), (100, 0, 36)):
        site, simulations = simulated_post(folder, count, trains_an_hour)
        once = list(blocks(simulations, np.arange(0, span_s, 0.02)))
        for turns in (6, 60):
            write_recording(folder / "long.csv", repeated(once, span_s, range(turns)))
            samples = turns * sum(block.values.size for block in once)
            program = Path(sys.executable).with_name("trackwatch")
            start_s = sum(os.times()[2:4])
            command = [program, "replay", site, folder / "long.csv"]
            process = psutil.Popen(command, stdout=subprocess.DEVNULL)
            peak_bytes = 0
            while process.poll() is None:
                peak_bytes = max(peak_bytes, process.memory_info().rss)
                time.sleep(0.02)
            assert process.returncode == 0
            print(
                f"{count:3} circuits, {trains_an_hour} trains an hour, {samples:,} samples: "
                f"{samples / 1e6 / (sum(os.times()[2:4]) - start_s):.1f} million a CPU second, "
                f"{peak_bytes / 1e6:.0f} MB",
                flush=True,
            )


if __name__ == "__main__":
    for part in sys.argv[1:] or ["month", "replay"]:
        with tempfile.TemporaryDirectory() as scratch:
            {"month": month, "replay": replay}[part](Path(scratch))
