import re
import struct

import comtrade
import numpy as np
import pytest

from trackwatch.daemon.errors import InputError
from trackwatch.daemon.inputs.captures.reader import open_capture

RAW = np.random.default_rng(0).integers(-2000, 2000, (50, 2))
VALUES = RAW * [0.001, 0.5] + [0, 3]
CFG = """Пост ЭЦ,Регистратор,1999
3,2A,1D
1,Рейка 7П,,,В,0.001,0,0,-2047,2047,1,1,S
2,Ток,,,А,0.5,3,0,-2047,2047,1,1,S
1,КВ,,,0
50
1
4000,50
03/10/2026,04:01:21.000000
03/10/2026,04:01:21.000000
{}
1
"""
CODES = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}


def record(
    folder, kind="ASCII", raw=RAW, edit=("", ""), names=("a.cfg", "a.dat"), encoding="cp1251"
):
    rows = [(at + 1, 250 * at, *row, at % 2) for at, row in enumerate(raw.tolist())]
    if kind == "ASCII":
        data = "".join(",".join(map(str, row)) + "\r\n" for row in rows).encode()
    else:
        data = b"".join(struct.pack(f"<II2{CODES[kind]}H", *row) for row in rows)
    cfg, dat = (folder / name for name in names)
    cfg.write_bytes(CFG.format(kind).replace(*edit).replace("\n", "\r\n").encode(encoding))
    dat.write_bytes(data)
    return cfg, dat


def read(path):
    with open_capture(path) as capture:
        values, clipped = map(np.concatenate, zip(*capture.blocks, strict=True))
    return capture, values, clipped


@pytest.mark.parametrize("kind", ["ASCII", *CODES])
def test_each_type_reads_as_in_the_comtrade_package(tmp_path, kind):
    cfg, dat = record(tmp_path, kind)
    theirs = comtrade.load(str(cfg), str(dat), encoding="cp1251")
    capture, values, _ = read(cfg)
    assert [(each.name, each.unit) for each in capture.channels] == [
        ("Рейка 7П", "В"),
        ("Ток", "А"),
    ]
    assert (capture.rate_hz, capture.warnings) == (4000, [])
    np.testing.assert_allclose(values, VALUES)
    np.testing.assert_allclose(values, np.transpose(theirs.analog), rtol=1e-6)


def test_either_file_may_be_named_in_any_case(tmp_path):
    for path in record(tmp_path, names=("Запись.CFG", "ЗАПИСЬ.dat"), encoding="utf-8-sig"):
        np.testing.assert_allclose(read(path)[1], VALUES)


@pytest.mark.parametrize(
    "edit",
    [(",1,1,S", ""), ("03/10/2026", "31.02.26"), ("1\n4000,50", "0\n0,50"), ("\n50\n", "\n\n")],
)
def test_recorders_own_ways(tmp_path, edit):
    capture, values, _ = read(record(tmp_path, edit=edit)[0])
    assert capture.rate_hz == pytest.approx(4000)
    np.testing.assert_allclose(values, VALUES)


@pytest.mark.parametrize(("kind", "mark"), [("ASCII", 99999), ("BINARY", -32768)])
def test_missing_and_clipped_samples(tmp_path, kind, mark):
    raw = RAW.copy()
    raw[3, 0], raw[4, 1] = mark, 2047
    _, values, clipped = read(record(tmp_path, kind, raw)[0])
    assert np.argwhere(np.isnan(values)).tolist() == [[3, 0]]
    assert np.argwhere(clipped).tolist() == [[4, 1]]


def test_an_empty_field_is_missing_and_the_last_line_needs_no_end(tmp_path):
    cfg, dat = record(tmp_path)
    dat.write_text(dat.read_text().replace(f"2,250,{RAW[1, 0]},", "2,,,").strip())
    values = read(cfg)[1]
    assert (len(values), np.argwhere(np.isnan(values)).tolist()) == (50, [[1, 0]])


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
def test_cut_short(tmp_path, kind):
    cfg, dat = record(tmp_path, kind)
    dat.write_bytes(dat.read_bytes()[:-5])
    capture, values, _ = read(cfg)
    np.testing.assert_allclose(values, VALUES[:49])
    assert capture.warnings == ["the file is cut short: it holds 49 of its 50 samples"]


def test_a_second_rate_is_left_out_and_said_to_be(tmp_path):
    capture, values, _ = read(record(tmp_path, edit=("1\n4000,50", "2\n4000,30\n1000,50"))[0])
    assert len(values) == 30
    assert "rate changes" in capture.warnings[0]


def test_data_of_another_layout_draw_a_warning(tmp_path):
    cfg, _ = record(tmp_path, "BINARY32", edit=("BINARY32", "BINARY"))
    assert "does not describe this data" in read(cfg)[0].warnings[-1]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("0.001", "x"), r'a\.cfg, line 3: the multiplier must be a number, not "x"'),
        (("0.001", "0,001"), r"line 3: too many fields"),
        (("ASCII", "TEXT"), r"line 11: the type is one of"),
        (("ASCII\n1\n", ""), r"line 11: the file ends before the type"),
        (("2A", "0A"), r"line 2: the record has no analog channel"),
    ],
)
def test_a_bad_description(tmp_path, edit, message):
    with pytest.raises(InputError, match=message):
        read(record(tmp_path, edit=edit)[0])


def test_bad_data(tmp_path):
    cfg, dat = record(tmp_path)
    dat.write_text(dat.read_text().replace("3,500,", "3,500,x"))
    with pytest.raises(InputError, match=r'a\.dat, line 3: "x.*" is not a number'):
        read(cfg)
    dat.unlink()
    with pytest.raises(InputError, match=r"a\.dat is not beside it"):
        read(cfg)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("latin-1", ("Estação", "Tensão", "Strom Süd")),
        ("latin-1", ("Post", "É", "µ")),
        ("gbk", ("变电站", "轨道电压", "电流")),
        ("gbk", ("Post", "A相电压", "Ia")),
        ("cp1251", ("ПС Южная", "Uф", "НАПРЯЖЕНИЕ")),
        ("utf-16", ("变电站", "Tensão", "Ток")),
    ],
)
def test_names_in_the_recorders_own_code_page(tmp_path, encoding, names):
    cfg, _ = record(tmp_path)
    text = re.sub("[ВА],", "V,", CFG.format("ASCII")).replace("Регистратор", "R").replace("КV", "K")
    for old, new in zip(("Пост ЭЦ", "Рейка 7П", "Ток"), names, strict=True):
        text = text.replace(old, new)
    cfg.write_bytes(text.encode(encoding))
    capture, values, _ = read(cfg)
    np.testing.assert_allclose(values, VALUES)
    # One accented letter alone is also a Cyrillic letter.
    assert [each.name for each in capture.channels] == [n.replace("É", "Й") for n in names[1:]]


def test_rates_that_differ_slightly_are_one_rate(tmp_path):
    edit = ("1\n4000,50", "3\n4000.4,10\n3999.6,30\n4000.4,50")
    capture, values, _ = read(record(tmp_path, edit=edit)[0])
    assert (len(values), capture.warnings) == (50, [])
    assert capture.rate_hz == pytest.approx(4000.08, abs=0.001)


@pytest.mark.parametrize(
    ("edit", "start"),
    [
        (("", ""), "2026-10-03 04:01:21"),
        (("ASCII\n1\n", "ASCII\n1\n+5h30,x\n0,0\n"), "2026-10-03 04:01:21+05:30"),
        ((",1999", ""), "None"),
        (("03/10/2026", "31.02.26"), "None"),
    ],
)
def test_the_start_is_taken_only_where_it_has_one_meaning(tmp_path, edit, start):
    assert str(read(record(tmp_path, edit=edit)[0])[0].start) == start
