"""Draw the picture of the report that the README shows: the top of the advice sheet, beside its graphs.

python docs/make_report_picture.py results/northern-cod

It needs Playwright, which the tests install, and Chromium on the path.
"""

import argparse
import io
import shutil
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

FILE = Path(__file__).parent / "images" / "report.png"
WIDTH, SCALE, MARGIN = 660, 1.5, 24


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run", type=Path, help="A folder of results, with report.html.")
    report = (parser.parse_args().run / "report.html").resolve()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": WIDTH, "height": 900}, device_scale_factor=SCALE)
        page.emulate_media(media="print")
        page.goto(report.as_uri())
        top, graphs, points = (
            Image.open(io.BytesIO(page.locator(f"#sheet {part}").first.screenshot()))
            for part in ("header", ".figures", ".table")
        )
    height = max(top.height, graphs.height + MARGIN + points.height)
    picture = Image.new("RGB", (2 * top.width + 4 * MARGIN, height + 2 * MARGIN), "white")
    right = top.width + 3 * MARGIN
    picture.paste(top, (MARGIN, MARGIN))
    picture.paste(graphs, (right, MARGIN))
    picture.paste(points, (right, graphs.height + 2 * MARGIN))
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(FILE, optimize=True)


if __name__ == "__main__":
    main()
