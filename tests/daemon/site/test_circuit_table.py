import openpyxl
import pytest
from site_files import BARE, CIRCUIT, DEVICE, POST, RECEIVER, load, problems

HEADER = "name,carrier_hz,length_m,feed_cable_km,relay_cable_km,generator_v"
ROW = "7P,480,500,2.4,2.0,6.5"
SITE = POST + 'circuits_file = "circuits.csv"\n'


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (f"{HEADER}\n{ROW}\n", "utf-8"),
        (f"{HEADER},k_per,Примітка\n{ROW},,new cable\n,,,,,,,a remark\n", "utf-16"),
        (f"Рейкові кола\n\n{HEADER.upper()}\n{ROW}".replace(",", ";").replace(".", ","), "cp1251"),
        (f"{HEADER}\n,Hz,m,km,km,V\n{ROW}\n", "utf-8"),
        (f"{HEADER}\nназва,[кГц],(м),м,км,мВ\n7P,0.48,500,2400,2.0,6500\n", "cp1251"),
        (f"{HEADER}\n7P,480 Hz,0.5 km,2400 m,2 км,6.5V\n", "utf-8"),
        (f"{HEADER}\n{ROW}\n".replace("_hz", " (Hz)").replace("_m,", "_m [m],"), "utf-8"),
    ],
)
def test_a_row_is_the_same_as_a_table_in_the_site_file(tmp_path, text, encoding):
    (tmp_path / "circuits.csv").write_text(text, encoding)
    assert load(tmp_path, SITE).circuits == load(tmp_path, BARE).circuits


def test_a_unit_of_another_kind_is_refused(tmp_path):
    (tmp_path / "circuits.csv").write_text(f"{HEADER}\n,Hz,ft,km,km,A\n{ROW}\n")
    feet, amperes = problems(tmp_path, SITE)
    assert 'length_m: the unit "ft" does not convert to m' in feet
    assert 'generator_v: the unit "A" does not convert to V' in amperes


def test_a_workbook_joins_the_circuits_of_the_site_file(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([*HEADER.split(","), "jointless", "feed_neighbour", "rail_table"])
    book.active.append([12, 580, 400, 1.125, 2, 5.2, False, "7P", "50 0,7 60; 580 6 80"])
    book.save(tmp_path / "circuits.xlsx")
    text = SITE.replace("csv", "xlsx") + "[defaults]\nzone_max_m = 90\n" + CIRCUIT
    _, setup = load(tmp_path, text).circuits
    assert (setup.name, setup.feed_neighbour, setup.limits.zone_max_m) == ("12", "7P", 90)
    assert (setup.circuit.feed.cable_km, setup.circuit.jointless) == (1.125, False)
    assert setup.circuit.rail.table == ((50, 0.7, 60), (580, 6, 80))


def test_problems_name_the_row_and_the_column(tmp_path):
    rows = [HEADER, ROW, "", "9P,480,long,2.4,,-1", ROW]
    (tmp_path / "circuits.csv").write_text("\n".join(rows))
    assert [message.split(": ")[:2] for message in problems(tmp_path, SITE)] == [
        ["circuits.csv, row 4", 'circuit "9P", column length_m'],
        ["circuits.csv, row 4", 'circuit "9P", column generator_v'],
        ["circuits.csv, row 4", 'circuit "9P", column relay_cable_km'],
        ["circuits.csv, row 5", 'circuit "7P", column name'],
    ]


def test_a_row_of_totals_is_not_taken_for_a_circuit(tmp_path):
    (tmp_path / "circuits.csv").write_text(f"{HEADER}\n{ROW}\n{ROW.replace('7P', 'Total:')}\n")
    (message,) = problems(tmp_path, SITE)
    assert "row 3" in message
    assert "row of totals" in message


def test_an_unreadable_table_does_not_make_every_channel_unknown(tmp_path):
    (tmp_path / "circuits.csv").write_text(f"{HEADER.replace('length', 'lenght')}\n{ROW}\n")
    traction, column = problems(tmp_path, SITE.replace("dc", "x") + DEVICE + RECEIVER)
    assert "traction" in traction
    assert "length_m" in column


def test_a_missing_table_gets_the_nearest_file(tmp_path):
    (tmp_path / "Circuits.CSV").touch()
    (message,) = problems(tmp_path, SITE)
    assert message.startswith("site.toml, line 5: [post], circuits_file: there is no file")
    assert message.endswith('Did you mean "Circuits.CSV"?')
