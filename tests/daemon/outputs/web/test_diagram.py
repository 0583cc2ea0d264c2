"""The diagram, its replay, the sound and the marking of alarms, in headless Chromium."""

import io
import re
from itertools import combinations

import numpy as np
import pytest
from browser import PHONE, open_page
from PIL import Image
from playwright.sync_api import expect
from sample_records import T0, a_pass
from served_post import served_post
from site_files import DEVICE, RECEIVER
from track_plans import ODD_NAME, block_line, station

from trackwatch.daemon.commands.main import main
from trackwatch.daemon.site.passwords import hash_password
from trackwatch.drivers.causes import Cause, in_language
from trackwatch.drivers.readings import DeviceHealth
from trackwatch.models.diagnosis.finding import Finding, Kind
from trackwatch.models.passes.result import Verdict
from trackwatch.models.watch.code_relays import Coded
from trackwatch.models.watch.levels import State

COUNT_BEEPS = """
window.beeps = 0;
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (time) { beeps++; start.call(this, time); };
"""


def symbol(page, name):
    return page.locator(f'.diagram a[aria-label^="{name}: "]')


def test_a_station_opens_on_its_diagram_and_a_phone_on_the_table(browser, tmp_path):
    with served_post(tmp_path, [], extra=station()) as post:
        at = [setup.name for setup in post.site.circuits].index(ODD_NAME)
        post.add_passes(
            a_pass(ODD_NAME, als_current_a=1.6, als_uncertainty_a=0.2, verdict=Verdict.LOW)
        )
        with open_page(browser, post.address) as page:
            expect(page.locator(".diagram a")).to_have_count(60)
            boxes = page.eval_on_selector_all(
                ".diagram text", "all => all.map(each => each.getBoundingClientRect().toJSON())"
            )
            for a, b in combinations((box for box in boxes if box["width"]), 2):
                is_beside = a["right"] <= b["left"] or b["right"] <= a["left"]
                assert is_beside or a["bottom"] <= b["top"] or b["bottom"] <= a["top"]

            post.state[at], post.coded[at] = State.OCCUPIED, Coded.FORWARD
            post.raise_alarm(ODD_NAME)
            odd = symbol(page, ODD_NAME)
            expect(odd.locator(".name")).to_have_text(f"■ {ODD_NAME}")
            expect(odd.locator(".current")).to_have_text("▼ 1.60±0.20 A")
            expect(odd).to_have_accessible_name(re.compile("occupied, coded for a forward train"))
            expect(page.locator(".diagram .code")).to_have_count(1)
            odd.locator(".name").click()
            expect(page.locator("h1")).to_have_text(ODD_NAME)
            assert page.locator("b").count() == 0
        with open_page(browser, post.address, PHONE) as page:
            expect(page.locator("h1")).to_have_text("Overview")
            page.get_by_role("link", name="Diagram").click()
            expect(page.locator(".diagram a")).to_have_count(60)
            assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_states_differ_in_grey_and_are_unknown_without_a_connection(browser, post):
    post.state[:3] = State.FREE, State.OCCUPIED, State.UNKNOWN
    with open_page(browser, post.address, tolerated=["net::ERR_"]) as page:
        expect(page.locator('.diagram [data-state="occupied"]')).to_have_count(1)
        grey = np.array(Image.open(io.BytesIO(page.screenshot())).convert("L"))
        dark_shares = []
        for rails in page.locator(".diagram .rails").all()[:3]:
            box = rails.bounding_box()
            x, y = round(box["x"] + box["width"] / 2), round(box["y"] + box["height"] / 2)
            dark_shares.append((grey[y, x - 30 : x + 30] < 200).mean())
        assert dark_shares == pytest.approx([0, 1, 0.35], abs=0.15)
        post.hang_up()
        expect(page.locator('.diagram [data-state="unknown"]')).to_have_count(4)


def test_a_stored_recording_is_replayed_from_its_alarm_step_by_step(browser, tmp_path):
    at_s = np.arange(0, 60, 0.1).round(1)
    columns = {
        "time": T0 + at_s,
        "1P.u_receiver": np.where((at_s >= 20.3) & (at_s < 40), 0.05, 0.6),
        "1P.code_relay": (at_s >= 21.1) & (at_s < 40),
        "2P.u_receiver": np.where(at_s >= 33.7, 0.05, 0.6),
    }
    recording = tmp_path / "recording.csv"
    rows = np.column_stack(list(columns.values()))
    np.savetxt(recording, rows, "%.2f", ",", header=",".join(columns), comments="")

    def expect_moment(clock, *states):
        expect(page.locator(".clock")).to_have_text(clock)
        for name, state in zip(("1P", "2P", "3P"), (*states, "unknown"), strict=True):
            expect(symbol(page, name)).to_have_attribute("data-state", state)

    with served_post(tmp_path, [], extra=block_line(["1P", "2P", "3P"])) as post:
        with pytest.raises(SystemExit, match="0"):
            main(["replay", str(post.site.path), str(recording), "--store"])
        post.raise_alarm("1P", Kind.ZONE_LONG, T0 + 25)
        changes = post.get(f"/api/states?circuit=1P&from={T0 + 1}").json["changes"]
        assert [(each["time"][17:23], each["state"], each["coded"]) for each in changes] == [
            ("20.300", "occupied", "none"),
            ("21.100", "occupied", "forward"),
            ("40.000", "free", "none"),
            ("00.000", "unknown", "unknown"),
        ]
        assert post.get("/api/states?from=2026-01-01&to=2026-02-01").status == 400

        with open_page(browser, f"{post.address}#/alarms?circuit=1P") as page:
            page.locator("article", has_text="zone").get_by_role("link", name="Replay").click()
            expect_moment("12:00:25.0", "occupied", "free")
            expect(symbol(page, "1P")).to_have_attribute("data-alarm", "new")
            expect(page.locator(".canvas .line.first")).to_have_attribute("d", re.compile("L"))
            page.get_by_role("button", name="Previous change").click()
            expect(symbol(page, "1P")).to_have_attribute("data-coded", "forward")
            page.get_by_role("button", name="Previous change").click()
            expect_moment("12:00:20.3", "occupied", "free")
            expect(symbol(page, "1P")).to_have_attribute("data-coded", "none")
            expect(symbol(page, "1P")).to_have_attribute("data-alarm", "")
            symbol(page, "2P").locator(".name").click()
            expect(page.locator(".plot")).to_have_count(2)

            page.get_by_label("Speed").select_option("60")
            page.get_by_role("button", name="Play", exact=True).click()
            expect(page.locator(".notices")).to_contain_text("No states are on record")
            page.get_by_role("button", name="Pause").click()
            page.get_by_label("Moment").fill("2025-10-08T12:00")
            expect_moment("12:00:00.0", "unknown", "unknown")
            page.get_by_role("button", name="Next change").click()
            expect_moment("12:00:00.0", "free", "free")
            expect(page).to_have_url(re.compile(f"at={T0:.0f}&"))


def test_only_a_new_high_or_critical_alarm_sounds_and_only_while_the_sound_is_on(browser, post):
    def beeps_after(circuit, kind):
        before, count = page.evaluate("beeps"), page.locator(".alarm-link").count()
        post.raise_alarm(circuit, kind)
        expect(page.locator(".alarm-link")).to_have_count(count + 1)
        return page.evaluate("beeps") - before

    with open_page(browser, post.address) as page:
        page.locator("h1").click()
        page.evaluate(f"() => {{ {COUNT_BEEPS} }}")
        assert beeps_after("7P", Kind.ALS_LOW) == 3
        assert beeps_after("7P", Kind.ZONE_LONG) == 0
        page.get_by_role("switch", name="Alarm sound").click()
        assert beeps_after("7P", Kind.SHUNT_LOST) == 0
        page.reload()
        expect(page.get_by_role("switch")).not_to_be_checked()


def test_a_closed_alarm_is_marked_and_counts_in_the_share(browser, post):
    post.raise_alarm(time_s=T0, cleared_s=T0 + 60, closed_s=T0 + 60, announced="cleared")
    with open_page(browser, f"{post.address}#/alarms") as page:
        page.get_by_role("button", name="Mark").click()
        page.get_by_label("Your name").fill("Коваль")
        page.get_by_label("What it was").select_option("true")
        page.get_by_label("What was found").fill("<b>a broken bond")
        page.keyboard.press("Enter")
        expect(page.locator(".paged tbody")).to_contain_text("True alarm: <b>a broken bond")
        expect(page.locator("tbody tr").last).to_contain_text(re.compile(r"is low1000100\s%"))


def test_a_viewer_reads_causes_and_fault_states_but_is_offered_no_change(browser, tmp_path):
    web = f'viewers = "Гість"\nusers = {{ "Гість" = "{hash_password("long enough")}" }}'
    cause = Cause("no_reply", timeout_s=0.3)
    with served_post(tmp_path, ["7P"], web, DEVICE + RECEIVER) as post:
        post.raise_alarm(direction="reverse")
        post.status.devices = [DeviceHealth("adc1", "bus", False, cause, 10, 10)]
        post.store.commit([Finding(Kind.ALS_LOW, T0, None, "7P", direction="forward")])
        with open_page(browser, f"{post.address}#/alarms", tolerated=["401"]) as page:
            page.get_by_label("Name", exact=True).fill("Гість")
            page.get_by_label("Password").fill("long enough")
            page.keyboard.press("Enter")
            expect(page.locator("article h2")).to_contain_text("is low, reverse direction")
            expect(page.locator("main button:visible")).to_have_count(0)
            page.get_by_role("link", name="7P").first.click()
            expect(page.locator("tbody tr").last).to_contain_text("is lowforward?unknown2025-10-09")
            page.get_by_role("link", name="Devices").click()
            page.select_option("#language", "uk")
            expect(page.locator(".cause")).to_have_text(in_language(cause, "uk"))
            expect(page.locator(".cause")).to_contain_text("відповід")
