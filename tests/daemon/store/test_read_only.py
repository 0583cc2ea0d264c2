"""A report from a store that its reader may not write."""

import json
import os
import shutil
import subprocess

import pytest
from released_post import released_post
from sample_quarter import add_passes, site_of
from tools import TRACKWATCH, program

from trackwatch.daemon.store.opening import open_store


def report_without_rights(site_path, quarter, mode=0o444):
    """Root gives up its powers, so that the files' modes hold for it too."""
    data, output = site_path.with_name("data"), site_path.with_name("r.json")
    command = [TRACKWATCH, "report", site_path, "--quarter", quarter, "-o", output]
    if os.geteuid() == 0:
        command[:0] = [program("setpriv", "util-linux"), "--bounding-set=-all", "--inh-caps=-all"]
    names = sorted(data.iterdir())
    for path in names:
        path.chmod(mode)
    data.chmod(0o555)
    try:
        result = subprocess.run(command, capture_output=True, text=True)
    finally:
        data.chmod(0o755)
    assert sorted(data.iterdir()) == names
    return result.stderr or json.loads(output.read_bytes())["circuits"]


def test_a_released_store(tmp_path):
    site_path = released_post(tmp_path)
    before = (tmp_path / "data/trackwatch.db").read_bytes()
    circuits = report_without_rights(site_path, "2026Q4")
    assert {each["name"]: each["verdict"] for each in circuits}["5P"] == "low"
    assert (tmp_path / "data/trackwatch.db").read_bytes() == before


@pytest.mark.parametrize("writer", ["running", "killed"])
def test_passes_that_are_still_in_the_log_are_read(tmp_path, writer):
    site = site_of(tmp_path, "7P")
    with open_store(site) as store:
        add_passes(store, site.circuits[0], [1.6] * 3)
        folder = tmp_path
        if writer == "killed":
            folder = tmp_path / "copy"
            shutil.copytree(tmp_path, folder, ignore=shutil.ignore_patterns("*-shm", "copy"))
        [circuit] = report_without_rights(folder / "site.toml", "2025Q4")
    assert circuit["passes_measured"] == 3


def test_a_store_that_may_not_be_read_is_not_taken_for_an_empty_one(tmp_path):
    complaint = report_without_rights(released_post(tmp_path), "2026Q4", mode=0)
    assert "trackwatch.db: this user may not read it" in complaint
