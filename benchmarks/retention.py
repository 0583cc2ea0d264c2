"""What each record takes on disk, and what a purge costs the daemon's commits.

It needs 1 GB in the temporary folder.

make benchmark NAME=retention
"""

import tempfile
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from sample_records import T0, a_health, a_pass, summaries

from trackwatch.daemon.common.records import PassRecord, Record
from trackwatch.daemon.processing.pipeline.analyser import Analyser
from trackwatch.daemon.processing.pipeline.pipeline import Pipeline
from trackwatch.daemon.processing.pipeline.replay import replay
from trackwatch.daemon.simulator import export
from trackwatch.daemon.simulator.cases import random_pass
from trackwatch.daemon.simulator.random_lines import random_line
from trackwatch.daemon.simulator.simulation import Simulation
from trackwatch.daemon.site.sections.storage import MB, StorageSettings
from trackwatch.daemon.store import space
from trackwatch.daemon.store.retention.tidying import apply_retention
from trackwatch.daemon.store.store import Store


def simulated_passes(count: int) -> list[PassRecord]:
    """Whole trains, read at 50 Hz and fitted by the real pipeline."""
    found = []
    for seed in range(count):
        simulation = Simulation(random_pass(seed))
        blocks = export.blocks([simulation], simulation.times_s())
        for outputs in replay(Pipeline([simulation.scene.setup], 10, Analyser()), [blocks]):
            found += [output for output in outputs if isinstance(output, PassRecord)]
    return found


def passes_with_the_sending_end() -> list[PassRecord]:
    """One train over each of two lines of four circuits, with all six signals at 50 Hz."""
    found = []
    for seed in range(2):
        line = random_line(seed)
        run = line.run(0)
        with tempfile.TemporaryDirectory() as folder:
            pipeline = Pipeline(line.site(Path(folder)).circuits, 10, Analyser())
        for outputs in replay(pipeline, [export.line_blocks(run, run.times_s(50))]):
            found += [output for output in outputs if isinstance(output, PassRecord)]
    return found


def stored_bytes(records: Sequence[Record], table: str | None = None) -> int:
    """With their indexes and the slack in their pages; or what goes when `table` is emptied."""
    with Store.in_memory("Test") as store:
        before = space.live_bytes(store.db)
        store.commit(records)
        after = space.live_bytes(store.db)
        if table:
            store.db.execute(f"DELETE FROM {table}")
            before = space.live_bytes(store.db)
        return after - before


def sizes() -> None:
    passes = [
        replace(each, result=replace(each.result, circuit=f"{n}П", time_s=T0 + 864 * train))
        for samples in [simulated_passes(20)]
        for train in range(200)
        for n, each in enumerate(samples)
    ]
    traces = stored_bytes(passes, "traces") / len(passes)
    print(f"A pass: {stored_bytes(passes) / len(passes) - traces:.0f} bytes; traces {traces:.0f}")
    sent = passes_with_the_sending_end()
    print(f"Traces with the sending end: {stored_bytes(sent, 'traces') / len(sent):.0f} bytes")
    names = [f"{number}П" for number in range(50)]
    hours = [summaries(names, T0 + 3600 * hour) for hour in range(1001)]
    print(f"An hour of a circuit: {stored_bytes(hours, 'hourly_levels') / 50_000:.0f} bytes")
    day = [summaries(names, periods=8640)]
    print(f"A summary, for each of 50 circuits: {stored_bytes(day, 'summaries') / 432_000:.0f}")
    health = [a_health(time_s=T0 + n, polls=500 * n, latency_s=0.002) for n in range(10_000)]
    print(f"A device's health: {stored_bytes(health) / len(health):.0f} bytes")


def purge(folder: Path) -> None:
    """A day of summaries of 1,000 circuits is cut to 20 MB, beside 20 commits a second."""
    names, settings = [f"{number}П" for number in range(1000)], StorageSettings(max_mb=20)
    done, waits_s, files = threading.Event(), [], []

    def keep_committing() -> None:
        with Store.open(folder, "Test", outbox=True, recover=False) as daemon:
            while not done.wait(0.05):
                start_s = time.monotonic()
                daemon.commit([a_pass(time_s=T0 + 10 * len(waits_s))])
                waits_s.append(time.monotonic() - start_s)
                files.append(space.file_bytes(daemon.path))

    with Store.open(folder, "Test", outbox=True) as store:
        for minutes in range(0, 1440, 10):
            store.commit([summaries(names, T0 + 60 * minutes, periods=60)])
        before = space.file_bytes(store.path)
        thread = threading.Thread(target=keep_committing)
        thread.start()
        start_s = time.thread_time()
        while (retention := apply_retention(store, settings, T0 + 86_400)).more:
            pass
        cpu_s = time.thread_time() - start_s
        done.set()
        thread.join()
        print(f"From {before / MB:.0f} MB, at most {max(files) / MB:.0f}, to ", end="")
        print(f"{retention.used_bytes / MB:.0f} in {cpu_s:.1f} s of CPU")
        print("Commits, median and longest, ms:", np.percentile(waits_s, [50, 100]).round(3) * 1000)
        start_s = time.thread_time()
        for _ in range(100):
            apply_retention(store, StorageSettings(), T0 + 86_400)
        print(f"With nothing to do: {10 * (time.thread_time() - start_s):.1f} ms of CPU")


if __name__ == "__main__":
    sizes()
    with tempfile.TemporaryDirectory() as temporary:
        purge(Path(temporary))
