"""Each format, read back by another program."""

import csv
import io
import re
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path

import pytest
from browser import chromium
from openpyxl import load_workbook
from sample_quarter import KYIV, Q4, add_hours, add_passes, site_of
from tools import program, running, wait_for

from trackwatch.daemon.common.language.catalog import LANGUAGES, text
from trackwatch.daemon.errors import RunError
from trackwatch.daemon.outputs.reports.formats import csv as csv_format
from trackwatch.daemon.outputs.reports.make import FORMATS, ReportRequest, write_report
from trackwatch.daemon.outputs.reports.period import range_period
from trackwatch.daemon.store.opening import open_store

NAMES = ("Ч3П", "=1+1<b>", "Ш" * 200, "#N/A")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    more = '[reports]\nsigners = ["<i>ШЧ</i> & Co"]\n'
    site = site_of(tmp_path_factory.mktemp("post"), *NAMES, more=more)
    with open_store(site) as store:
        for setup, current_a in zip(site.circuits, (2.5, 1.6, 30.0), strict=False):
            add_passes(store, setup, [current_a] * 3)
    return replace(site, post=site.post.model_copy(update={"name": "=A1<u>"}))


def written(site, path, language="en", period=Q4):
    write_report(site, period, path, language)
    return path


def pdf_pages(path):
    command = [program("pdftotext", "poppler-utils"), "-layout", path, "-"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [" ".join(page.split()) for page in output.split("\f")[:-1]]


@pytest.mark.parametrize("language", LANGUAGES)
def test_the_pdf(site, tmp_path, language):
    pages = pdf_pages(written(site, tmp_path / "r.pdf", language))
    for words in ("=1+1<b>", "#N/A", text(language, "report.title.measure")):
        assert words in pages[0]
    assert "Ч3П" in "".join(pages)
    [signed] = [number for number, page in enumerate(pages) if "<i>ШЧ</i> & Co" in page]
    assert text(language, "report.title.rule") in pages[signed]
    assert text(language, "report.title.protocol") in "".join(pages[:signed])
    assert not re.search(r"[a-z]_[a-z]+_[a-z]|_(hz|m|v|ohm)\b", "".join(pages[: signed + 1]))
    assert "cable_ohm_km" in "".join(pages[signed + 1 :])
    for number, page in enumerate(pages, start=1):
        assert "=A1<u>" in page
        assert page.endswith(f"{text(language, 'report.page', page=number)} {len(pages)}")


def test_the_pdf_embeds_its_fonts_and_draws_no_bitmap(site, tmp_path):
    content = written(site, tmp_path / "r.pdf").read_bytes()
    assert content.count(b"/BaseFont") == content.count(b"/FontFile2") == 2
    assert b"/Subtype /Image" not in content


def test_a_summary_has_results_but_no_annexes(site, tmp_path):
    ReportRequest(site, Q4, [tmp_path / "r.pdf"], "en", Q4.stop_s, summary=True).write()
    words = " ".join(pdf_pages(tmp_path / "r.pdf"))
    assert all(each in words for each in ("ALS current summary", "Results", "#N/A"))
    assert not any(each in words for each in ("Signatures", "To be measured on the track"))


def test_the_first_page_admits_what_an_ok_rests_on(tmp_path):
    site = site_of(tmp_path, "1P", "3P")
    with open_store(site) as store:
        add_passes(store, site.circuits[0], [2.5] * 20 + [1.5])
        add_passes(store, site.circuits[1], [2.5, None, None])
        add_hours(store, "3P", Q4.start_s, Q4.stop_s)
    page = pdf_pages(written(site, tmp_path / "r.pdf"))[0]
    for words in ("on every circuit", "norm: 1P (1).", "of the time: 1P.", "not measured: 3P."):
        assert words in page


def test_a_zone_or_gap_outside_its_limits_is_named_in_the_report_and_its_mail(tmp_path):
    site = site_of(tmp_path, "1P", "3P", "5P")
    with open_store(site) as store:
        add_passes(store, site.circuits[0], [2.5] * 3, zone_m=150)
        add_passes(store, site.circuits[1], [2.5] * 3, first_gap_s=0.26)
        add_passes(store, site.circuits[2], [2.5] * 3, zone_m=122, first_gap_s=0.10)
    body = write_report(site, Q4, tmp_path / "r.pdf").body
    for words in (pdf_pages(tmp_path / "r.pdf")[0], body):
        assert "shunting is outside its limits: 1P." in words
        assert "code is outside its limits: 3P." in words
        assert "of the time: 1P, 3P, 5P." in words


def test_a_long_table_repeats_its_head(tmp_path):
    site = site_of(tmp_path, *(f"{number}СП" for number in range(60)))
    pages = pdf_pages(written(site, tmp_path / "r.pdf"))
    with_rows = [page for page in pages if "СП forward" in page]
    assert len(with_rows) > 3
    assert all("Verdict" in page for page in with_rows)


@pytest.mark.parametrize("last_day", [date(2025, 10, 2), date(2025, 10, 9), date(2035, 1, 1)])
def test_any_range_is_plotted(site, tmp_path, last_day):
    period = range_period(date(2025, 10, 2), last_day, KYIV)
    assert "Ч3П · forward" in "".join(pdf_pages(written(site, tmp_path / "r.pdf", period=period)))


def test_the_page_shows_names_as_text_and_asks_for_nothing(site, tmp_path):
    address = written(site, tmp_path / "r.html", "uk").as_uri()
    with chromium() as browser:
        page, events = browser.new_page(viewport={"width": 390, "height": 800}), []
        page.on("request", lambda request: events.append(request.url))
        page.on("console", lambda message: events.append(message.text))
        page.goto(address)
        assert set(NAMES) <= set(page.locator("td").all_inner_texts())
        assert page.locator("td *, u, i, script").count() == 0
        assert page.locator("svg").count() == 3
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        assert events == [address]


def test_the_workbook_holds_numbers_and_dates_but_no_formula(site, tmp_path):
    book = load_workbook(written(site, tmp_path / "r.xlsx"))
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n", "d"}
    results = {row[0]: row[2:6] for row in book["Results"].values}
    assert results["=1+1<b>"] == ("low", 2.0, 1.6, 0.1)
    assert results["#N/A"] == ("not measured", 2.0, None, None)
    [first_pass] = [row[1] for row in book["Settings"].values if row[0] == "Ч3П"]
    assert first_pass == datetime.fromisoformat("2025-10-02 00:00")


@pytest.mark.parametrize(
    ("language", "delimiter", "least"), [("en", ",", "1.60"), ("uk", ";", "1,60")]
)
def test_the_csv_suits_the_excel_of_its_language(site, tmp_path, language, delimiter, least):
    content = written(site, tmp_path / "r.csv", language).read_text("utf-8")
    assert content.startswith("\ufeff")
    head, *rows = csv.reader(io.StringIO(content[1:]), delimiter=delimiter)
    assert [row[0] for row in rows[:2]] == ["Ч3П", "'=1+1<b>"]
    assert (rows[1][4], rows[3][4]) == (least, "")
    assert all(len(row) == len(head) for row in rows)
    assert not any(cell.startswith("=") for row in rows for cell in row)


def test_a_failed_write_leaves_the_old_file(site, tmp_path, monkeypatch):
    def fill_the_disk(document, file):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    path = written(site, tmp_path / "r.csv")
    before = path.read_bytes()
    monkeypatch.setattr(csv_format, "write", fill_the_disk)
    with pytest.raises(RunError, match=r"r\.csv.*No space left"):
        written(site, path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


def test_a_child_writes_the_same_and_passes_its_errors_on(site, tmp_path):
    apart = tmp_path / "apart.csv"
    assert (
        "Low (1): =1+1<b>"
        in ReportRequest(site, Q4, [apart], "en", time.time()).write_in_subprocess().body
    )
    assert apart.read_bytes() == written(site, tmp_path / "here.csv").read_bytes()
    with pytest.raises(RunError, match="cannot be written"):
        ReportRequest(site, Q4, [apart / "below_a_file.csv"], "en", Q4.stop_s).write_in_subprocess()


def test_a_stop_ends_the_child(site, tmp_path):
    stop = threading.Event()
    stop.set()
    outputs = [tmp_path / f"r.{extension}" for extension in FORMATS] * 100
    with pytest.raises(RunError, match="status -9"):
        ReportRequest(site, Q4, outputs, "en", Q4.stop_s).write_in_subprocess(stop)


def test_the_child_ends_when_the_daemon_is_killed(site, tmp_path):
    code = f"""if True:
        from trackwatch.daemon.outputs.reports.make import ReportRequest, Path
        from trackwatch.daemon.outputs.reports.period import quarter_period
        from trackwatch.daemon.site.loader import load_site
        site, outputs = load_site({str(site.path)!r}), [Path({str(tmp_path / "r.pdf")!r})] * 9999
        period = quarter_period("2025Q4", site.post.zone)
        ReportRequest(site, period, outputs, "en", 2e9).write_in_subprocess()"""

    def is_running(pid):
        with suppress(OSError):
            return "zombie" not in Path(f"/proc/{pid}/status").read_text()

    with running(sys.executable, "-P", "-c", code) as daemon:
        wait_for((tmp_path / "r.pdf").exists)
        [child] = Path(f"/proc/{daemon.pid}/task/{daemon.pid}/children").read_text().split()
        daemon.kill()
        wait_for(lambda: not is_running(child))


def test_the_daemon_does_not_load_the_writers():
    code = "import sys, trackwatch.daemon.outputs.reports.schedule; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-P", "-c", code], text=True).split()
    assert not {"reportlab", "openpyxl", "matplotlib", "jinja2"} & set(loaded)
