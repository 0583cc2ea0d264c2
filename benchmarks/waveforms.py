"""How well and how cheaply raw waveforms are read, from captures and from live streams.

make benchmark NAME=waveforms ARGS="[CASES]"
"""

import sys
import tempfile
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from sample_streams import (
    RATE_HZ,
    adc_server,
    as_bytes,
    paced,
    pass_volts,
    received,
    stream_site,
)
from signal_mixtures import keyed, mixture, times
from site_files import load

from trackwatch.daemon.pipeline.analyst import Analyst
from trackwatch.daemon.pipeline.pipeline import Pipeline
from trackwatch.daemon.pipeline.replay import replay
from trackwatch.daemon.records import PassRecord
from trackwatch.daemon.service.sources import open_sources
from trackwatch.daemon.simulator.cases import CARRIERS_HZ, random_pass
from trackwatch.daemon.simulator.simulation import Simulation
from trackwatch.daemon.site.model import Site
from trackwatch.models.waveform.survey import survey

INPUTS, SECONDS = 32, 20


def captures(rate_hz: int, cases: int) -> None:
    code_errors, tone_errors, gap_errors_s, wrong = [], [], [], []
    cpu_s = length_s = 0.0
    for seed in range(10 * rate_hz, 10 * rate_hz + cases):
        truth = mixture(seed, rate_hz)
        before_s = time.process_time()
        (found,) = survey([truth.samples[:, None]], rate_hz, 1)
        cpu_s += time.process_time() - before_s
        length_s += truth.samples.size / rate_hz
        als, tones = found.als, {(t.carrier_hz, t.keying_hz): t.rms for t in found.tones}
        named = als and (als.hz, als.timing.transmitter, als.timing.colour)
        if named != (truth.hz, *truth.name) or tones.keys() != truth.tones.keys():
            wrong.append(seed)
            continue
        code_errors.append(abs(als.rms / truth.rms - 1))
        tone_errors += [abs(tones[key] / rms - 1) for key, rms in truth.tones.items()]
        if truth.first_gap_s:
            gap_errors_s.append(abs(als.timing.first_gap_s - truth.first_gap_s))
    print(f"{rate_hz} Hz: {cases - len(wrong)} of {cases} named rightly; wrong seeds: {wrong}")
    for label, errors in (("code", code_errors), ("tone", tone_errors)):
        middle, high, worst = np.quantile(errors, [0.5, 0.95, 1])
        print(f"  {label} level: median {middle:.2%}, 95th {high:.2%}, worst {worst:.2%}")
    print(f"  first gap: worst {1000 * max(gap_errors_s):.1f} ms")
    print(f"  CPU: {1000 * cpu_s / length_s:.1f} ms for a second of one channel")


def passes(site: Site, kmh: tuple[float, float], cases: int) -> None:
    """Whole trains, from 16-bit samples through the driver and the pipeline."""
    errors, covered, reasons = [], 0, []
    for seed in range(cases):
        scene = random_pass(seed, kmh)
        (truth,) = Simulation(scene).truths()
        scene = replace(scene, end_s=truth.release_s + 30, previous_code_v=66.0)
        arrivals = paced(as_bytes(pass_volts(scene)), size=4096)
        blocks, _ = received(site.devices[0], [scene.setup], arrivals, scene.end_s)
        batches = replay(Pipeline([scene.setup], 10, Analyst()), [blocks])
        (result,) = (out.result for each in batches for out in each if isinstance(out, PassRecord))
        if result.als_current_a is None:
            reasons.append(f"{seed}: {result.reason}")
            continue
        errors.append(abs(result.als_current_a / truth.als_current_a - 1))
        covered += abs(result.als_current_a - truth.als_current_a) <= result.als_uncertainty_a
    middle, high = np.quantile(errors, [0.5, 0.95])
    print(f"{kmh[0]} to {kmh[1]} km/h: {len(errors)} of {cases} measured; not: {reasons}")
    print(f"  current: median {middle:.2%}, 95th {high:.2%}; the interval held {covered} times")


def live_load(folder: Path) -> None:
    """The costliest case: every input is a tone. The sender's CPU time is not counted."""
    time_s = times(SECONDS, RATE_HZ)
    carriers_hz = np.resize(CARRIERS_HZ, INPUTS)
    data = (20_000 * keyed(time_s[:, None], carriers_hz, 8, 0.5)).astype("<i2").tobytes()
    with adc_server(data, size=4096, frame_size=2 * INPUTS) as url:
        site = load(folder, stream_site(url, f"rate_hz = {RATE_HZ}\ninputs = {INPUTS}"))
        (setup,), (device,) = site.circuits, site.devices
        setups = tuple(
            replace(setup, name=str(at), circuit=replace(setup.circuit, carrier_hz=hz))
            for at, hz in enumerate(carriers_hz)
        )
        channels = tuple(
            replace(device.channels[0], name=f"{at}.u_receiver", address=at) for at in range(INPUTS)
        )
        site = replace(site, circuits=setups, devices=(replace(device, channels=channels),))
        stop, good = threading.Event(), []
        (bus,) = open_sources(site, lambda block: good.append(np.sum(block.quality[:, 0] == 0)))
        threading.Timer(SECONDS, stop.set).start()
        before_s = time.thread_time()
        bus.run(stop)
        share = (time.thread_time() - before_s) / (sum(good) / device.poll_hz)
    print(f"{INPUTS} tones at {RATE_HZ} Hz through a socket: {share:.1%} of a core")


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    with tempfile.TemporaryDirectory() as scratch:
        live_load(Path(scratch))
        for speeds in ((20, 70), (100, 160)):
            passes(load(Path(scratch), stream_site()), speeds, count // 5)
    for rate in (8000, 44100):
        captures(rate, count)
