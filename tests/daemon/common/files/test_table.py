import zipfile
from datetime import date

import openpyxl
import pytest

from trackwatch.daemon.common.files.headings import Names
from trackwatch.daemon.common.files.table import MAX_TABLE_BYTES, MAX_TABLE_ROWS, read_table
from trackwatch.daemon.errors import InputError

KNOWN = ["name", "length_m", "cable_km", "jointless"]


@pytest.fixture
def table(tmp_path):
    """Reads text or a workbook from a file whose name gives nothing away."""

    def table(content):
        path = tmp_path / "circuits"
        if isinstance(content, str):
            path.write_text(content, "utf-8")
        else:
            content.save(path)
        return read_table(path, KNOWN)

    return table


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def test_a_typed_table_gives_clean_rows_and_their_lines(table):
    first, second = table(
        'Кола, 2026\n\n NAME ;Length M;cable_km;jointless;\n"1;\nСП";1 500;2,4;ТАК;\n;;;;\n'
        "7P ;500;н/д;0;\n"
    )
    assert (first.line, first.cells["name"]) == (4, "1;\nСП")
    assert (first.number("length_m"), first.number("cable_km")) == (1500, 2.4)
    assert (first.flag("jointless"), second.flag("jointless")) == (True, False)
    assert (second.line, second.cells) == (7, {"name": "7P", "length_m": "500", "jointless": "0"})
    with pytest.raises(ValueError, match='"7P" is neither true nor false'):
        second.flag("name")


def test_the_sheet_with_the_table_is_found(table):
    book = workbook(["Cover page"])
    sheet = book.create_sheet("Circuits")
    for row in (["Title"], [], KNOWN, [7, 500.0, 1.125, True], ["9P", "650", "2,4"]):
        sheet.append(row)
    sheet.merge_cells("A1:D2")
    first, second = table(book)
    assert (first.line, first.cells["name"], first.cells["length_m"]) == (4, "7", "500")
    assert (first.number("cable_km"), second.number("cable_km")) == (1.125, 2.4)
    assert first.flag("jointless")


@pytest.mark.parametrize(
    ("rows", "length_m"),
    [
        ("name;length_m;cable_km\nA;1,250;2", 1.25),
        ("name,length_m,cable_km\nA,1.250,2", 1.25),
        ("name\tlength_m\tcable_km\nA\t1,250\t2,4", 1.25),
        ("name;length_m;cable_km\nA;1.250;2.4", 1.25),
        ('name,length_m,cable_km\nA,"1,250",2', None),
        ("name;length_m;cable_km\nA;1.250;2", None),
        ("name;length_m;cable_km\nA;1.250;2,4", None),
        ("name;length_m;cable_km\nA;1,250;2.4", None),
    ],
)
def test_a_mark_that_may_part_thousands_is_read_only_on_evidence(table, rows, length_m):
    (row,) = table(rows)
    if length_m:
        assert row.number("length_m") == length_m
    else:
        with pytest.raises(ValueError, match="may be a fraction or 1250"):
            row.number("length_m")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("Назва,length_m\n", 'unknown; the valid names are such as "name"'),
        ("name,lenght_m\n", 'line 1, column "lenght_m": unknown.*"length_m"'),
        ("name,length_m,Length_M\n", 'columns 2 and 3 are both "length_m"'),
        ("name,cable_km\nA,2,4\n", "line 2: 3 cells where 2.*decimal commas"),
        ("name,length_m,cable_km\nA,2\n", "line 2: 2 cells where 3"),
        ("name,,length_m\nA,5,2\n", 'line 2, column 2: "5" stands under no heading'),
        ('length_m,name\n1,"A\n2,B\n', "line 2: a quote is opened"),
        pytest.param("name\n" + "A\n" * (MAX_TABLE_ROWS + 1), "limit of 20000 rows", id="rows"),
        (workbook(), "the workbook is empty"),
        (workbook(KNOWN, [date(2026, 3, 1)]), 'row 2, column "name": .* made a date'),
        (workbook(KNOWN, ["A", "=250*2"]), "cell B2: its formula was never calculated"),
    ],
)
def test_faults_are_named(table, content, message):
    with pytest.raises(InputError, match=f"circuits.*{message}"):
        table(content)


def test_a_merged_cell_does_not_leave_a_circuit_with_the_default(table):
    book = workbook(KNOWN, ["A", 500], ["B"])
    book.active.merge_cells("B2:B3")
    with pytest.raises(InputError, match="cell B2: it is merged"):
        table(book)


def test_two_visible_tables_are_not_chosen_between(table):
    book = workbook(KNOWN, ["A"])
    copy = book.copy_worksheet(book.active)
    with pytest.raises(InputError, match='"Sheet" and "Sheet Copy"'):
        table(book)
    copy.sheet_state = "hidden"
    assert len(table(book)) == 1


@pytest.mark.parametrize(
    ("part", "size", "message"),
    [
        ("content.xml", 1, "not XLSX"),
        ("xl/workbook.xml", 1, "damaged"),
        ("xl/workbook.xml", MAX_TABLE_BYTES + 1, "limit of 16 MB"),
    ],
)
def test_other_archives_are_refused(tmp_path, part, size, message):
    with zipfile.ZipFile(tmp_path / "circuits.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(part, b"<" * size)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "circuits.xlsx", KNOWN)


def test_names_that_look_alike_are_never_confused():
    names = Names(["7P.u_bm", "7p.u_bm", "1СП.u_bm"])
    assert names.match("7p.u_bm") == "7p.u_bm"
    assert names.match("7P.U_BM") is None
    assert names.match("1CП.u_bm") is None
    assert "Latin and Cyrillic" in names.hint("1CП.u_bm")
