import json

import pytest
from sample_quarter import site_of
from site_files import DESIGN, POST, problems, write
from tools import DATA, trackwatch

from trackwatch.daemon.commands.main import main
from trackwatch.daemon.outputs.reports.make import FORMATS
from trackwatch.daemon.store.opening import open_store

LOW_CIRCUIT = """[[circuit]]
name = "7P"
carrier_hz = 720
length_m = 310
feed_cable_km = 3.9
relay_cable_km = 2.0
generator_v = 3.58
"""


def report(*arguments):
    with pytest.raises(SystemExit) as end:
        main(["report", *map(str, arguments)])
    return end.value.code


def test_a_recording_stored_twice_counts_once(tmp_path):
    site = write(tmp_path, f'{POST}{LOW_CIRCUIT}[[circuit]]\nname = "9P"\n{DESIGN}')
    for _ in range(2):
        assert trackwatch("replay", site, DATA / "als_low.csv.gz", "--store").returncode == 0
    result = trackwatch("report", site, "--quarter", "2026Q4", "--output", tmp_path / "r.json")
    assert "Low (1): 7P" in result.stdout, result.stderr
    data = json.loads((tmp_path / "r.json").read_bytes())
    low, idle = data["circuits"]
    assert data["quarter"] == "2026Q4"
    assert (low["verdict"], low["passes_measured"], low["norm_a"]) == ("low", 3, 2.0)
    assert (low["als_current_min_a"], low["alarms"]) == (pytest.approx(1.6, abs=0.1), 1)
    assert (idle["name"], idle["verdict"], idle["als_current_min_a"]) == (
        "9P",
        "not_measured",
        None,
    )


def test_without_a_store_nothing_is_measured_and_no_store_is_made(tmp_path, monkeypatch):
    site = site_of(tmp_path, "Ч3П", "=1+1<b>")
    monkeypatch.chdir(tmp_path)
    for extension in FORMATS:
        days = ["--from", "01.10.2026", "--to", "2026-10-15"]
        assert report(site.path, *days, "--language", "RU", "-o", f"new/r.{extension}") == 0
    data = json.loads((tmp_path / "new/r.json").read_bytes())
    assert (data["quarter"], data["from"], data["to"]) == (None, "2026-10-01", "2026-10-15")
    verdicts = {each["name"]: each["verdict"] for each in data["circuits"]}
    assert verdicts == {"Ч3П": "not_measured", "=1+1<b>": "not_measured"}
    assert report(site.path) == 0
    assert len(list(tmp_path.glob("report-????Q?.pdf"))) == 1
    assert not site.post.data_dir.exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--quarter 2026Q5", '"2026Q5" is not a quarter'),
        ("--quarter 0000Q1", "is not a quarter"),
        ("--quarter 2026Q4 --from 2026-10-01", "either"),
        ("--to 2026-10-01", "needs --from"),
        ("--from 2026-02-30", '--from "2026-02-30" has a date that does not exist'),
        ("--from soon", "--from must be a day"),
        ("--from 2026-10-02 --to 2026-10-01", "before it begins"),
        (
            "--from 2026-10-02 --to 9999-12-31",
            '--to "9999-12-31" is outside the years 1970 to 2999',
        ),
        ("--language ua", "en, uk, ru"),
        ("-o r.docx", ".pdf, .xlsx"),
    ],
)
def test_bad_input(tmp_path, monkeypatch, capsys, arguments, cause):
    site = site_of(tmp_path, "7P")
    monkeypatch.chdir(tmp_path)
    assert report(site.path, *arguments.split()) == 2
    assert cause in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [site.path]


def test_a_damaged_store_gives_no_report_and_is_left_alone(tmp_path, capsys):
    site = site_of(tmp_path, "7P")
    with open_store(site) as store:
        path = store.path
    path.write_bytes(b"rubbish" * 1000)
    assert report(site.path, "-o", tmp_path / "r.pdf") == 1
    assert "damaged" in capsys.readouterr().err
    assert path.read_bytes() == b"rubbish" * 1000
    assert not (tmp_path / "r.pdf").exists()


def test_a_mistyped_format_gets_the_nearest(tmp_path):
    [problem] = problems(tmp_path, f'{POST}{LOW_CIRCUIT}[reports]\nformats = ["pdf", "xls"]\n')
    assert "formats" in problem
    assert '"xlsx"' in problem
