"""The ALS current from raw captures of real lines, through `trackwatch replay`.

make benchmark NAME=captures ARGS="[LINES] [FOLDER]"

Each row has LINES unseen lines of four circuits with every effect, and one train on each. Five
signals of each circuit are written as WAV, at 4 kHz and 24 bits. FOLDER holds recordings of real
50 Hz mains as WAV, which the code and the hum then follow. Without it the mains is synthetic.
"""

import json
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
from scipy.io import wavfile
from tools import trackwatch

from trackwatch.daemon.simulator.export import EPOCH_S
from trackwatch.daemon.simulator.mains import Mains, RecordedMains, SyntheticMains
from trackwatch.daemon.simulator.random_lines import ALL_EFFECTS, Effect, random_line
from trackwatch.daemon.simulator.simulation import Truth
from trackwatch.daemon.simulator.site_text import converter_table
from trackwatch.daemon.simulator.streams import write_capture
from trackwatch.models.setup import Signal

FIRST_SEED = 5000
BEFORE_S, AFTER_S = 40.0, 42.0
# A converter's own meters take the place of the tone meter.
EFFECTS = ALL_EFFECTS - {Effect.TONE_METER}


def mains_for(recordings: list[RecordedMains], seed: int, seconds: float) -> Mains:
    if not recordings:
        return SyntheticMains()
    recording = recordings[seed % len(recordings)]
    spare_s = max(recording.duration_s - seconds - 2, 0)
    return replace(recording, offset_s=1 + np.random.default_rng(seed).uniform(0, spare_s))


def replayed(
    seed: int, als_hz: float, jointless: bool, recordings: list[RecordedMains], folder: Path
) -> Iterator[tuple[Truth, dict | None]]:
    """Each true pass of one train, with the event that the replay gave for it."""
    line = random_line(seed, als_hz, jointless=jointless, effects=EFFECTS)
    run = line.run(0)
    channels = [
        circuit.setup.channel(signal)
        for circuit in run.circuits.values()
        for signal in circuit.signals
        if signal is not Signal.U_GENERATOR
    ]
    device = converter_table("pcm+tcp://127.0.0.1:5100", channels)
    site = replace(line, site_text=f"{line.site_text}\n{device}").site(folder)
    path, truths = folder / "capture.wav", run.truths()
    start_s, end_s = max(truths[0].release_s - BEFORE_S, 0), truths[-1].release_s + AFTER_S
    with path.open("wb") as file:
        mains = mains_for(recordings, seed, end_s)
        write_capture(file, site.devices[0], lambda *_: run.circuits, (start_s, end_s), mains)
    done = trackwatch(
        "replay", site.path, path, "--device", "adc", "--start", EPOCH_S + start_s, "--json"
    )
    if done.returncode:
        sys.exit(done.stderr)
    passes = [each for each in map(json.loads, done.stdout.splitlines()) if each["type"] == "pass"]
    for truth in truths:
        same = (
            each
            for each in passes
            if each["circuit"] == truth.circuit
            and abs(datetime.fromisoformat(each["time"]).timestamp() - EPOCH_S - truth.release_s)
            < 3
        )
        yield truth, next(same, None)


def row(als_hz: float, jointless: bool, lines: int, recordings: list[RecordedMains]) -> None:
    errors, widths, missed = [], [], Counter[str]()
    for seed in range(FIRST_SEED, FIRST_SEED + lines):
        with tempfile.TemporaryDirectory() as folder:
            for truth, event in replayed(seed, als_hz, jointless, recordings, Path(folder)):
                if event is None or event["als_current_a"] is None:
                    missed[event["reason"] if event else "no pass"] += 1
                    continue
                errors.append(abs(event["als_current_a"] / truth.als_current_a - 1))
                widths.append(event["als_uncertainty_a"] / truth.als_current_a)
    track = "jointless" if jointless else "jointed"
    print(f"{als_hz} Hz, {track}: {len(errors)} of {len(errors) + missed.total()} measured", end="")
    if errors:
        middle, high = np.quantile(errors, [0.5, 0.95])
        held = np.less_equal(errors, widths).mean()
        print(f"; error: median {middle:.1%}, 95th {high:.1%}", end="")
        print(f"; median half-width {np.median(widths):.0%}, which held {held:.0%}", end="")
    print(f"; not measured: {dict(missed)}" if missed else "", flush=True)


def main(lines: str = "10", folder: str | None = None) -> None:
    paths = sorted(Path(folder).glob("*.wav")) if folder else []
    if folder and not paths:
        sys.exit(f"{folder} holds no WAV file.")
    recordings = [
        RecordedMains.of(samples.reshape(len(samples), -1)[:, 0].astype(float), rate_hz)
        for rate_hz, samples in map(wavfile.read, paths)
    ]
    for als_hz in (50, 25):
        for jointless in (True, False):
            row(als_hz, jointless, int(lines), recordings)


if __name__ == "__main__":
    main(*sys.argv[1:])
