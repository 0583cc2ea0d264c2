"""Passes from a simulator that shares no code with the model."""

import json

import pytest
from tools import DATA

from trackwatch.daemon.inputs.recordings.reader import read_recording
from trackwatch.daemon.site.loader import load_site
from trackwatch.models.passes.analysis import analyse
from trackwatch.models.setup import Signal
from trackwatch.models.watch.watch import Watch

FOLDERS = sorted((DATA / "passes").iterdir())


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_recorded_pass(folder):
    site, truth = load_site(folder / "site.toml"), json.loads((folder / "truth.json").read_text())
    (setup,) = site.circuits
    watch = Watch([setup])
    channels = [setup.channel(signal) for signal in Signal]
    for block in read_recording(folder / "recording.csv.gz", channels, site.post.zone):
        watch.history.append(block.channels, block.time_s, block.values)
    (entry,) = (entry for step in watch.advance(block.time_s[-1]) for _, entry in step.entries)
    result = analyse(setup, entry).result
    # Only the late pulses of the fastest train leave more than a few per cent of doubt.
    allowed_a = max(0.03 * truth["als_current_a"], result.als_random_a / 2)
    assert result.als_current_a == pytest.approx(truth["als_current_a"], abs=allowed_a)
    assert result.zone_m == pytest.approx(truth["zone_m"], abs=result.zone_uncertainty_m)
    assert result.speed_kmh == pytest.approx(truth["speed_kmh"], rel=0.06)
    assert result.ballast_least_ohm_km < truth["ballast_ohm_km"] < result.ballast_greatest_ohm_km
