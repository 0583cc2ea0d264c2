import json
import re

from site_files import BARE, CIRCUIT, WIRED, load, write
from tools import trackwatch

from trackwatch.daemon.site.template import site_text


def test_init_writes_a_healthy_site(tmp_path):
    assert trackwatch("init", tmp_path / "new/post").returncode == 0
    report = json.loads(trackwatch("check", tmp_path / "new/post/site.toml", "--json").stdout)
    assert report["warnings"] == []
    assert [0.43 < c["wet_level_v"] < 0.52 for c in report["circuits"]] == [True] * 5
    assert 0 < report["buses"][0]["load"] < 0.5


def test_init_never_overwrites(tmp_path):
    path = write(tmp_path, "mine")
    for result in (trackwatch("init", cwd=tmp_path), trackwatch("init", path)):
        assert result.returncode == 2
        assert "site.toml" in result.stderr
    assert path.read_text() == "mine"


def test_init_makes_no_folder_with_a_files_name(tmp_path):
    result = trackwatch("init", tmp_path / "site.toml")
    assert result.returncode == 2
    assert "give the folder" in result.stderr
    assert not list(tmp_path.iterdir())


def test_what_the_template_comments_out_is_valid(tmp_path):
    text = re.sub(r"(?m)^# (?=\[|(?!circuits_file|url = .modbus)\w+ = )", "", site_text())
    site = load(tmp_path, text)
    assert site.influxdb
    assert site.notify
    assert site.circuits[0].k_per == 0.47


def test_check_tells_a_given_k_per_from_a_computed_one(tmp_path):
    jointed = CIRCUIT.replace("7P", "9P") + "k_per = 47.3\njointless = false\n"
    result = trackwatch("check", write(tmp_path, BARE + jointed), "--json")
    computed, given = json.loads(result.stdout)["circuits"]
    assert (given["k_per"], given["k_per_source"], given["zone_m"]) == (47.3, "given", None)
    assert computed["k_per_source"] == "computed"
    assert 0.3 < computed["k_per"] < 0.6
    assert 10 < computed["zone_m"] < 120


def test_check_prints_names_as_they_are_and_a_warning_is_no_failure(tmp_path):
    text = WIRED.replace("7P", "[/b]Ч3П").replace("6.5", "5")
    result = trackwatch("check", write(tmp_path, text))
    assert result.returncode == 0
    assert re.search(r"^\[/b\]Ч3П +480 +500 ", result.stdout, re.MULTILINE)
    assert re.search(r"modbus-tcp://127.0.0.1:5020 +1 +\d+%", result.stdout)
    assert 'Warning: circuit "[/b]Ч3П"' in result.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["site.toml"]


def test_check_refuses_a_bad_file_on_stderr(tmp_path):
    result = trackwatch("check", write(tmp_path, BARE.replace("length", "lenght")), "--json")
    assert (result.returncode, result.stdout) == (2, "")
    assert 'line 8: circuit "7P", lenght_m: unknown key. Did you mean "length_m"?' in result.stderr
