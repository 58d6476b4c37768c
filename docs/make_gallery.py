"""Draw the pictures of gallery.md from saved runs of the bundled examples.

python docs/make_gallery.py RUNS

RUNS holds a folder of results for each example, as `gadus advise NAME` writes them in `results`. A folder
may have another name than its example, and is then known by the title of its study.
"""

import argparse
import io
import json
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

import gadus
from gadus.data import bundled

FOLDER = Path(__file__).parent / "images" / "gallery"
DPI, COLOURS = 115, 256
PICTURES = (
    ("northern-cod", "biomass"),
    ("northern-cod", "kobe"),
    ("northern-cod", "production"),
    ("simulated-at-age", "standard-graphs"),
    ("simulated-at-age", "recruitment"),
    ("simulated-at-age", "residuals"),
    ("simulated-at-age", "retrospective"),
    ("simulated-fishery", "demand-curve"),
    ("northern-cod", "sustainable-profit"),
    ("northern-cod", "feedback-rule"),
    ("simulated-at-age", "advised-rule"),
    ("simulated-at-age", "frontier"),
    ("iceland", "steady-states"),
    ("barents", "phase-portrait-1"),
)


def file_of(example: str, figure: str) -> Path:
    return FOLDER / f"{example}-{figure}.png"


def run_of(example: str, runs: Path) -> Path:
    """The folder of the example's name, or else the only one whose study has the example's title."""
    if (runs / example).is_dir():
        return runs / example
    title = tomllib.loads(bundled.studies()[example].read_text(encoding="utf-8"))["name"]
    summaries = runs.glob("*/summary.json")
    found = [file.parent for file in summaries if json.loads(file.read_bytes())["name"] == title]
    if len(found) != 1:
        raise SystemExit(
            f"{runs} must hold one run of {example}: gadus advise {example} --out {runs / example}"
        )
    return found[0]


def save(result: gadus.Result, name: str, file: Path) -> None:
    """As a PNG with a palette, which is a fraction of the usual size."""
    figure, drawn = np.ravel(result.plot(name))[0].figure, io.BytesIO()
    figure.savefig(drawn, format="png", dpi=DPI, facecolor="white")
    plt.close(figure)
    picture = Image.open(drawn).convert("RGB")
    picture.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(file, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("runs", type=Path, help="A folder of folders of results.")
    runs = parser.parse_args().runs
    plt.switch_backend("agg")
    FOLDER.mkdir(parents=True, exist_ok=True)
    results = {example: gadus.load(run_of(example, runs)) for example in dict(PICTURES)}
    for example, name in PICTURES:
        save(results[example], name, file_of(example, name))


if __name__ == "__main__":
    main()
