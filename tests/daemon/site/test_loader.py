import json
import pickle
from dataclasses import fields, replace

import pytest
from site_files import BARE, CIRCUIT, DESIGN, POST, WIRED, load, write

from trackwatch.daemon.errors import InputError
from trackwatch.daemon.site.constants import CONSTANTS
from trackwatch.daemon.site.loader import load_site
from trackwatch.drivers.spec import ChannelSpec
from trackwatch.models.circuit import Circuit, End, FeedFilter, Rail, Receiver
from trackwatch.models.setup import CircuitSetup, Limits, Tolerances


def test_a_bare_site_takes_the_defaults_of_the_models(tmp_path):
    site = load(tmp_path, BARE)
    assert site.circuits == (CircuitSetup("7P", Circuit(480, 500, 6.5, End(2.4), End(2.0))),)
    assert (site.devices, site.influxdb, site.notify, site.web) == ((), None, (), None)
    assert site.post.zone.key == "Europe/Kyiv"


def test_every_table_is_read(tmp_path):
    site = load(
        tmp_path,
        WIRED + '[influxdb]\nurl = "http://127.0.0.1:8086/"\nbucket = "b"\n'
        '[[notify]]\nurl = "json://me:secret@127.0.0.1/"\n[web]\nlisten = "[::1]:81"\n',
    )
    assert site.devices[0].channels == (
        ChannelSpec("7P.u_receiver", "input", 0, scale=0.001, possible=(-0.2, 30)),
        ChannelSpec("7P.u_bm", "holding", 10, "float32", "CDAB", possible=(-0.9, 900)),
        ChannelSpec("7P.code_relay", "discrete", 0, "bit", possible=(-0.5, 250), is_contact=True),
    )
    assert (site.influxdb.url, site.influxdb.token()) == ("http://127.0.0.1:8086", None)
    assert (site.web.host, site.web.port) == ("::1", 81)
    assert "secret" in site.notify[0].url
    assert "secret" not in repr(site)
    assert pickle.loads(pickle.dumps(site)) == site


@pytest.mark.parametrize(
    ("traction", "norm_a", "als_hz"), [("dc", 2.0, 50), (" AC ", 1.4, 25), ("Diesel", 1.2, 50)]
)
def test_traction_sets_the_norm_and_the_code_frequency(tmp_path, traction, norm_a, als_hz):
    (setup,) = load(tmp_path, BARE.replace('"dc"', f'"{traction}"')).circuits
    assert (setup.limits.als_min_a, setup.circuit.als_hz) == (norm_a, als_hz)


def test_a_circuit_wins_over_the_defaults_and_one_end_over_both(tmp_path):
    defaults = "[defaults]\nfeed_capacitor_uf = 2\ncapacitor_uf = 3\nals_hz = 75\n"
    other = CIRCUIT.replace("7P", "9P") + "capacitor_uf = 5\nals_hz = 25\n"
    first, second = (setup.circuit for setup in load(tmp_path, defaults + BARE + other).circuits)
    assert (first.feed.capacitor_uf, first.relay.capacitor_uf, first.als_hz) == (2, 3, 75)
    assert (second.feed.capacitor_uf, second.relay.capacitor_uf, second.als_hz) == (5, 5, 25)


def test_required_keys_may_come_from_the_defaults(tmp_path):
    shared = load(tmp_path, f'{POST}[defaults]\n{DESIGN}[[circuit]]\nname = "7P"\n')
    assert shared.circuits == load(tmp_path, BARE).circuits


@pytest.mark.parametrize("part", [Circuit, End, Rail, FeedFilter, Receiver, Limits, Tolerances])
def test_every_field_of_the_models_has_a_key(part):
    built = {"feed", "relay", "rail", "feed_filter", "receiver", "neighbour_ends"}
    parts = built if part is Circuit else set()
    assert {c.field for c in CONSTANTS if c.part is part} == {f.name for f in fields(part)} - parts


@pytest.mark.parametrize(
    "constant", [c for c in CONSTANTS if type(c.default) is float], ids=lambda c: c.key
)
def test_a_key_sets_its_field(tmp_path, constant):
    value = constant.default * 1.01
    (setup,) = load(tmp_path, f"{BARE}{constant.key} = {value!r}\n").circuits
    holders = [*vars(setup).values(), *vars(setup.circuit).values()]
    found = {getattr(part, constant.field) for part in holders if type(part) is constant.part}
    assert found == {value}


def test_a_rail_table_and_a_measured_transformer(tmp_path):
    keys = (
        "rail_table = [[480, 5, 80], [50, 0.7, 60]]\n"
        'relay_transformer_abcd = [38, "1,2 + 0.4i", [0, -1e-5], 0.0263]\n'
    )
    circuit = load(tmp_path, BARE + keys).circuits[0].circuit
    assert circuit.rail.table == ((50, 0.7, 60), (480, 5, 80))
    assert circuit.relay.transformer_abcd == (38, 1.2 + 0.4j, -1e-5j, 0.0263)
    assert circuit.feed.transformer_abcd is None


@pytest.mark.parametrize("name", ["1 СП,a=b", "=1+1<b>", "1.2.u_bm", '"q" \\ #', "[red]", "0", "Й"])
def test_any_text_is_a_name(tmp_path, name):
    site = load(tmp_path, WIRED.replace("7P", json.dumps(name, ensure_ascii=False)[1:-1]))
    assert site.circuit(name).name == name
    assert site.devices[0].channels[0].name == f"{name}.u_receiver"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "windows-1251"])
def test_files_saved_on_windows(tmp_path, encoding):
    text = WIRED.replace("7P", "Ч3П")
    assert load(tmp_path, text.replace("\n", "\r\n"), encoding) == load(tmp_path, text)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("2.4", '"2,4"'),
        ("= 500", "\xa0=\xa0500"),
        ('"CDAB"', '" cdab"'),
        ('"dc"', '"dс"'),
        ('"7P"', '" 7P "'),
        ("Europe/Kyiv", "europe/kyiv"),
        ('"7P.u_bm"', "7P.u_bm"),
        ('"7P.u_bm"', '"7P.U_BM"'),
        ("address = 10", 'address = "0x0A"'),
        ("[[circuit]]", "[circuit]"),
    ],
)
def test_plain_slips_give_the_clean_result(tmp_path, clean, typed):
    assert clean in WIRED
    assert load(tmp_path, WIRED.replace(clean, typed)) == load(tmp_path, WIRED)


def test_names_that_differ_only_in_encoding_are_one(tmp_path):
    site = load(tmp_path, WIRED.replace("7P", "1\xa0И\u0306", 1).replace("7P", "1 Й"))
    assert site.circuit("1\xa0Й").name == "1 Й"


def test_paths_are_relative_to_the_site_file(tmp_path, monkeypatch):
    (tmp_path / "post").mkdir()
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "post", BARE)
    assert load_site("post/site.toml").post.data_dir == tmp_path / "post/data"
    write(tmp_path / "post", POST + "data_dir = 'a\\b'\n" + CIRCUIT)
    assert load_site("post/site.toml").post.data_dir == tmp_path / "post/a/b"


def test_the_token_is_read_when_it_is_wanted(tmp_path, monkeypatch):
    influx = BARE + '[influxdb]\nurl = "http://127.0.0.1:8086"\n'
    monkeypatch.delenv("TEST_TOKEN", raising=False)
    from_variable = load(tmp_path, influx + 'token_env = "TEST_TOKEN"').influxdb
    from_file = load(tmp_path, influx + 'token_file = "token"').influxdb
    for settings, source in ((from_variable, "TEST_TOKEN"), (from_file, "token: cannot be read")):
        with pytest.raises(InputError, match=source):
            settings.token()
    monkeypatch.setenv("TEST_TOKEN", "abc")
    (tmp_path / "token").write_text("def\r\n", encoding="utf-8-sig")
    assert (from_variable.token(), from_file.token()) == ("abc", "def")


def test_asking_for_an_unknown_circuit_gives_the_nearest(tmp_path):
    site = load(tmp_path, BARE)
    site = replace(site, circuits=(*site.circuits, replace(site.circuits[0], name="7A")))
    with pytest.raises(InputError, match=r'Did you mean "7P"\? One has Latin'):
        site.circuit("7Р")
