"""Takes the pictures of the page from the running demo.

PYTHONPATH=tests/support .venv/bin/python docs/images/screenshots.py
"""

import io
from pathlib import Path

from browser import chromium, open_page
from daemons import daemon
from PIL import Image
from playwright.sync_api import expect
from tools import free_port

WIDTH = 1280


def save(page, name):
    """Crop the picture at the end of the content. Few colours keep its file small."""
    main = page.locator("main").bounding_box()
    clip = {"x": 0, "y": 0, "width": WIDTH, "height": main["y"] + main["height"] - 20}
    picture = Image.open(io.BytesIO(page.screenshot(full_page=True, clip=clip))).convert("RGB")
    few = picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2, dither=Image.Dither.NONE)
    few.save(Path(__file__).with_name(name), optimize=True)


def main():
    listen = f"127.0.0.1:{free_port()}"
    with daemon("demo", "--listen", listen) as demo, chromium() as browser:
        demo.wait_for(type="pass", circuit="5P")
        with open_page(browser, f"http://{listen}/") as page:
            page.locator("h1").click()
            expect(page.locator(".sound span")).to_be_hidden()
            expect(page.locator(".diagram .current")).to_have_count(
                page.locator(".circuit").count()
            )
            expect(page.locator(".alarm-link").nth(1)).to_be_visible()
            expect(page.locator(".diagram .code").first).to_be_visible()
            save(page, "diagram.png")
            page.get_by_role("link", name="Overview").click()
            page.mouse.move(0, 0)
            expect(page.locator(".overview")).to_be_visible()
            save(page, "overview.png")
            page.goto(f"http://{listen}/#/pass?circuit=5P")
            expect(page.locator(".canvas .line.fit").first).to_be_attached()
            save(page, "pass.png")


if __name__ == "__main__":
    main()
