import gzip
import re
import tracemalloc
from contextlib import suppress
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from trackwatch.daemon.common.files import text
from trackwatch.daemon.errors import InputError
from trackwatch.daemon.inputs.recordings.reader import read_recording
from trackwatch.drivers.readings import Quality

KYIV = ZoneInfo("Europe/Kyiv")
CHANNELS = ("1СП.u_receiver", "1СП.u_bm", "1СП.code_relay")
HEADER = "time,1СП.u_receiver,1СП.u_bm,1СП.code_relay\n"
BODY = "1791000000.00,0.52,3.125,0\n1791000000.02,0.53,,1\n1791000000.04,0.54,-0.001,1\n"
CLEAN = HEADER + BODY
ROWS = [
    [1791000000.00, 0.52, 3.125, 0],
    [1791000000.02, 0.53, np.nan, 1],
    [1791000000.04, 0.54, -0.001, 1],
]
SEMICOLONS = HEADER.replace(",", ";") + BODY.replace(",", ";").replace(".", ",")

SAVED_FORMS = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "joined files": CLEAN.replace("1\n", f"1\n\ufeff{HEADER}", 1).encode("utf-8-sig"),
    "windows": SEMICOLONS.replace("\n", "\r\n").replace(";;", ";н/д;").encode("cp1251"),
    "unicode text": SEMICOLONS.replace(";", "\t").encode("utf-16"),
    "sep line": "sep=;\n" + SEMICOLONS,
    "quoted": re.sub(r"[^;\n]+", r'"\g<0>"', SEMICOLONS).replace(";", ","),
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "titles": "Запис; пост 5\ntime,07:01\n\n" + CLEAN,
    "units": HEADER + "s,V,V,\n" + BODY,
    "empty rows": CLEAN.replace("\n", "\n,,,\n  \n# note\n"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "case and spaces": HEADER.swapcase().replace(",", " , ") + BODY.replace(",", " , "),
    "delimiter after all": CLEAN.replace("\n", ",\n"),
    "delimiter after rows": HEADER + BODY.replace("\n", ",\n"),
    "delimiter after header": HEADER.replace("\n", ",\n") + BODY,
    "markers": CLEAN.replace(",,", ",#N/A,").replace(",0\n", ",FALSE\n").replace(",1\n", ",Так\n"),
    "exponents": CLEAN.replace("0.52", "5.2E-01"),
    "notes": "note," + HEADER + re.sub(r"(?m)^1", '"a, ""b""\nc",1', BODY),
    "iso": CLEAN.replace("1791000000.", "2026-10-03T04:00:00.").replace(",0.5", "Z,0.5"),
    "day first": SEMICOLONS.replace("1791000000", "03.10.2026 7:00:00"),
    "no last line end": CLEAN.rstrip(),
    "zeros after a power cut": CLEAN + "\0" * 500,
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "recording"


@pytest.fixture
def blocks(path):
    def blocks(content, channels=CHANNELS):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return list(read_recording(path, channels, KYIV))

    return blocks


@pytest.fixture(params=[text.CHUNK_BYTES, 70], ids=["whole", "in pieces"])
def any_chunks(request, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", request.param)


def assert_rows(blocks, expected):
    rows = np.vstack([np.c_[block.time_s, block.values] for block in blocks])
    np.testing.assert_array_equal(rows, expected)


@pytest.mark.usefixtures("any_chunks")
@pytest.mark.parametrize("form", SAVED_FORMS)
def test_saved_forms_give_the_clean_result(blocks, form):
    read = blocks(SAVED_FORMS[form])
    assert {block.channels for block in read} == {CHANNELS}
    assert_rows(read, ROWS)


def test_a_workbook_with_date_and_truth_cells(path):
    book = openpyxl.Workbook()
    book.active.append(["Title"])
    book.active.append(HEADER.strip().split(","))
    for time_s, receiver_v, bm_v, relay in ROWS:
        stamp = datetime.fromtimestamp(time_s, KYIV).replace(tzinfo=None)
        book.active.append([stamp, receiver_v, None if np.isnan(bm_v) else bm_v, bool(relay)])
    book.save(path)
    assert_rows(read_recording(path, CHANNELS, KYIV), ROWS)


def test_gaps_and_overflows_are_nan_with_their_quality(blocks, path):
    (block,) = blocks(HEADER + "1791000000,,inf,0\n")
    assert block.quality.tolist() == [[Quality.MISSING, Quality.INVALID, Quality.GOOD]]
    assert_rows([block], [[1791000000, np.nan, np.nan, 0]])
    assert (block.source, block.until_s) == (str(path), 1791000000)


@pytest.mark.usefixtures("any_chunks")
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1791000001,0.5,#DIV/0!,1", 'column "1СП.u_bm": "#DIV/0!" is not a number'),
        ("1791000001,FALSE,1,1", 'column "1СП.u_receiver": "FALSE" is not a number'),
        ("1791000001,0.5,1,maybe", 'column "1СП.code_relay": "maybe" is not a number'),
        ('1791000001,0.5,"1,250",1', 'column "1СП.u_bm": "1,250" may be a fraction or 1250'),
        ("1791000001,0,5,1,", "5 cells where 4 are expected; decimal commas"),
        ("1791000001,0.5\n1791000001.5,0.5", "2 cells where 4"),
        ('1791000001,0.5,1,"1', "a quote is opened"),
        (",0.5,1,1", 'column "time": the time is missing'),
        ("####,0.5,1,1", 'column "time": "####" is not a number'),
        ("1791000000.01,0.5,1,1", 'column "time": time runs backwards by 0.03 s'),
        ("1791000000.04,0.5,1,1", 'column "time": the same time .* whole seconds or minutes'),
    ],
)
def test_a_fault_is_named_with_its_line(blocks, line, message):
    with pytest.raises(InputError, match=f"recording, line 5[,:] {message}"):
        blocks(f"{CLEAN}{line}\n1791000002,0.5,1,1\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        (HEADER, "no readings below the header"),
        (CLEAN.replace("\n", "\n\n").replace("0.54", "x"), 'line 7, column "1СП.u_receiver"'),
        (BODY, "no column is headed 'time'"),
        ("time,1СП.u_reciever\n", 'no column is a signal.*nearest valid name is "1СП.u_receiver"'),
        ("time,1СП.u_bm,1сп.U_BM\n", "columns 2 and 3 are both"),
        pytest.param(HEADER + "1" * 1_000_001, "line 2: longer than the limit", id="long"),
        pytest.param("time,1СП.u_bm" + ",x" * 16_383, "limit of 16384 columns", id="wide"),
    ],
)
def test_a_file_that_cannot_serve_is_refused(blocks, content, message):
    with pytest.raises(InputError, match=message):
        blocks(content)


def test_ignored_columns_and_blind_circuits_are_warned_of(blocks, caplog):
    read = blocks(CLEAN.replace("u_bm", "u_mb"), [*CHANNELS, "7P.u_receiver"])
    assert read[0].channels == ("1СП.u_receiver", "1СП.code_relay")
    ignored, blind = caplog.messages
    assert re.search('ignoring columns "1СП.u_mb".*"1СП.u_bm"', ignored)
    assert 'no u_receiver column for "7P"' in blind


def test_a_last_line_cut_anywhere_gives_no_false_reading(blocks, caplog):
    start, last = "time,1СП.u_receiver\n1791000000,0.521\n", "1791000001,0.522"
    for length in range(1, len(last)):
        caplog.clear()
        assert_rows(blocks(start + last[:length]), [[1791000000, 0.521]])
        assert "line 3: the last line seems cut short" in caplog.text


@pytest.mark.usefixtures("any_chunks")
def test_rows_of_one_time_from_several_devices_become_one(blocks, caplog):
    rows = "".join(f"179100000{n},0.5,,\n179100000{n},,,{n}\n" for n in range(9))
    assert_rows(blocks(HEADER + rows), [[1791000000 + n, 0.5, np.nan, n] for n in range(9)])
    assert not caplog.messages


def test_a_rare_repeated_time_keeps_its_first_row(blocks, caplog):
    rows = [f"{1791000000 + n},0.5,1,1\n" for n in range(50)]
    rows.insert(10, rows[9].replace("0.5", "0.1"))
    assert_rows(blocks(HEADER + "".join(rows)), [[1791000000 + n, 0.5, 1, 1] for n in range(50)])
    assert "line 12: the same time" in caplog.text


def test_times_from_zero_are_read_with_a_warning(blocks, caplog):
    assert_rows(blocks(HEADER + "0,1,1,1\n"), [[0, 1, 1, 1]])
    assert "before the year 2000" in caplog.text


def test_a_file_ten_times_as_long_takes_the_same_memory(path, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 50_000)

    def peak_bytes(count):
        path.write_text(HEADER + "".join(f"{1791000000 + n},0.5,,1\n" for n in range(count)))
        shares = []
        tracemalloc.start()
        read = sum(len(b.time_s) for b in read_recording(path, CHANNELS, KYIV, shares.append))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert (read, shares[-1], sorted(shares)) == (count, 1, shares)
        assert shares[0] < 0.5
        return peak

    assert peak_bytes(200_000) < 1.3 * peak_bytes(20_000)


@settings(
    derandomize=True,
    deadline=None,
    max_examples=400,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.sampled_from(list(SAVED_FORMS)), st.integers(0, 200), st.integers(0, 9), st.data())
def test_damage_gives_a_message_or_sound_blocks(blocks, form, at, removed, data):
    saved = SAVED_FORMS[form]
    saved = saved.encode() if isinstance(saved, str) else saved
    inserted = data.draw(st.binary(max_size=2) | st.text('\n",;e-:. 9', max_size=3).map(str.encode))
    with suppress(InputError):
        read = blocks(saved[:at] + inserted + saved[at + removed :])
        assert (np.diff(np.concatenate([block.time_s for block in read])) > 0).all()
        assert all((np.isfinite(b.values) == (b.quality == Quality.GOOD)).all() for b in read)
