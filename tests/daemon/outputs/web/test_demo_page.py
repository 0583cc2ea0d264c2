"""The whole product, as a newcomer meets it: the demo in a browser."""

import subprocess

from browser import open_page
from daemons import daemon
from playwright.sync_api import expect


def test_watch_a_train_open_its_trace_acknowledge_its_alarm_and_download_reports(browser):
    with daemon("demo", "--listen", "127.0.0.1:0", stderr=subprocess.PIPE) as demo:
        address = next(line for line in demo.process.stderr if b"http://" in line).split()[-1]
        with open_page(browser, address.decode()) as page:
            expect(page.locator(".simulated")).to_be_visible()
            page.get_by_role("link", name="Overview").click()
            row = page.get_by_role("row").filter(has=page.get_by_role("link", name="2P"))
            expect(row).to_contain_text("ALS current is low")
            measured = demo.wait_for(type="pass", circuit="2P")
            expect(row).to_contain_text("▼low")

            row.locator(".train a").click()
            expect(page.locator(".large")).to_contain_text(f"{measured['als_current_a']:.2f}")
            # Trains enter 2P over a joint, so there is no approach to fit, only the sent amperes.
            expect(page.locator(".canvas .line.fit")).to_have_count(1)

            page.locator("nav").get_by_role("link", name="Alarms").click()
            alarm = page.locator("article", has_text="2P: ALS current is low")
            alarm.get_by_role("button", name="Acknowledge").click()
            page.get_by_label("Your name").fill("Duty desk")
            page.keyboard.press("Enter")
            expect(alarm).to_contain_text("by Duty desk")
            alarm.get_by_text("Audit trail").click()
            expect(alarm.locator("tbody tr", has_text="acknowledged")).to_contain_text("Duty desk")

            page.get_by_role("link", name="Reports").click()
            with page.expect_download() as kept:
                page.get_by_role("link", name="PDF").click()
            assert kept.value.path().read_bytes().startswith(b"%PDF")
            page.get_by_label("Format").select_option("csv")
            with page.expect_download() as made:
                page.get_by_role("button", name="Make and download").click()
            assert made.value.suggested_filename.endswith(".csv")
            assert "2P" in made.value.path().read_text(encoding="utf-8-sig")

            page.get_by_role("link", name="Overview").click()
            expect(page.locator("td.state", has_text="occupied").first).to_be_visible()
