import base64
import io
import os
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from playwright.sync_api import expect, sync_playwright

import gadus
from gadus.reports.numbers import interval, number, percent, with_error

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-sync"]
HOSTILE = "=1+1 <img src=x onerror=alert(1)> </script> $\\frac$ a/b [red] Þorskur {stock} \"'"
OTHER_KINDS = [
    pytest.param(name, marks=pytest.mark.slow) for name in ("iceland", "barents", "simulated-at-age")
]
each_kind = pytest.mark.parametrize("example", ["northern-cod", *OTHER_KINDS])


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on the path")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def visit(browser):
    """Open a report on a phone. It must raise no error, open no dialog and fetch nothing."""
    page, faults = browser.new_page(viewport={"width": 390, "height": 800}), []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: faults.append(dialog.message))
    page.on("request", lambda request: request.is_navigation_request() or faults.append(request.url))
    yield lambda folder: page.goto((folder / "report.html").as_uri()) and page
    page.close()
    assert faults == []


def shown(page, control, figure):
    text = page.inner_text(f"#explore-{control} [data-figure={figure}]").split()[0].replace(",", "")
    return float(text.strip("<%")) / 100 if text.endswith("%") else float(text)


def downloaded(page, name):
    link = page.get_attribute(f"a[download='{name}.csv']", "href")
    return pd.read_csv(io.BytesIO(base64.b64decode(link.split(",")[1])))


def saved(page, button, folder):
    with page.expect_download() as download:
        page.click(button)
    download.value.save_as(path := folder / download.value.suggested_filename)
    return path


def printed_pages(page, paper="A4"):
    return len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper)))


@each_kind
def test_the_advice_sheet_prints_on_two_pages_and_the_rest_is_folded(advised, visit, example):
    page, summary = visit(advised(example)), gadus.load(advised(example)).summary
    assert printed_pages(page, "A4") == printed_pages(page, "Letter") == 2
    page.set_viewport_size({"width": 1280, "height": 900})
    assert page.evaluate("document.documentElement.scrollHeight") < 4000
    assert page.inner_text("#advised-rule") == f"The rule: {summary['advice']['rule_in_words']}"
    assert page.locator("#sheet img:visible").count() == page.locator("img:visible").count() >= 4
    assert "Blim" in page.inner_text("#sheet #table-reference-values")
    advice = page.locator("#sheet #table-catch-options .advised td").all_inner_texts()
    assert advice[0].startswith("The advice") and advice[1] == number(summary["advice"]["tac"])
    span = {"northern-cod": ["1992 to 2021"], "iceland": ["1995 to 2023"], "barents": ["2018 to 2077"]}
    money = re.findall("Money. If the rule is followed from (.*?),", page.inner_text("#sheet"))
    assert money == span.get(example, [])
    page.click("summary:has-text('Diagnostics')")
    assert page.is_visible("#table-checks") and printed_pages(page) > 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "table", "stocks"),
    [
        ("iceland", "other-species", ["capelin", "shrimp"]),
        ("barents", "tacs", ["cod (predator)", "capelin (prey)"]),
    ],
)
def test_every_stock_is_on_the_sheet(advised, visit, example, table, stocks):
    page = visit(advised(example))
    assert page.locator(f"#sheet #table-{table} td:first-child").all_inner_texts() == stocks


@each_kind
def test_the_page_has_no_raw_names_or_digits_and_no_picture_twice(advised, visit, example):
    page = visit(advised(example))
    pictures = page.evaluate("[...document.images].map(image => image.src)")
    assert len(set(pictures)) == len(pictures)
    # Remedies and remarks name the study's keys and the user's files, as they should.
    tables = "table:not(#table-checks, #table-columns)"
    text = " | ".join(
        page.locator(f"{tables} :is(td, th), figcaption, #sheet p, #sheet li").all_text_contents()
    )
    for source in pictures:
        text += " | ".join(ElementTree.fromstring(base64.b64decode(source.split(",")[1])).itertext())
    assert re.findall(r"\b[a-z]+_\w+|\.0*[1-9]\d{4}|\bnan\b", text) == []
    years = page.locator("#table-metrics tr:has-text('First year at Bmsy')").all_text_contents()
    assert years and not re.search(r"[12],\d{3}", "".join(years))


def test_a_table_that_is_wider_than_the_screen_says_so(advised, visit):
    page = visit(advised("northern-cod"))
    hints = [
        page.locator(f".table:has(#table-{name}) .more") for name in ("catch-options", "reference-values")
    ]
    expect(hints[0]).to_be_visible()
    expect(hints[1]).to_be_hidden()
    page.set_viewport_size({"width": 1280, "height": 900})
    expect(hints[0]).to_be_hidden()


@pytest.mark.slow
def test_each_rule_is_stated_and_has_all_its_metrics(advised, visit):
    page, summary = visit(advised("iceland")), gadus.load(advised("iceland")).evaluation["summary"]
    page.click("#fold")
    assert page.locator("#table-rules-in-words tbody tr").count() == summary.sizes["variant"]
    page.select_option("#rule", label="fishable 25%")
    assert page.inner_text("#rule-words") == "Take 25% of the fishable stock, but at least 155 kt."
    page.click("summary:has-text('Every metric')")
    rules = page.locator("#table-metrics tbody tr:visible td:first-child")
    assert rules.all_inner_texts() == ["floor 165"] * summary.sizes["metric"]
    page.select_option("details:has(> .scroll > #table-metrics) select", label="fishable 25%")
    assert rules.all_inner_texts() == ["fishable 25%"] * summary.sizes["metric"]


@pytest.mark.slow
def test_a_figure_saves_as_svg_or_png_and_the_tables_as_a_workbook(advised, visit, tmp_path):
    page = visit(advised("simulated-at-age"))
    drawing = saved(page, "#figure-standard-graphs [data-format=svg]", tmp_path)
    assert drawing.name == "standard-graphs.svg"
    words = set(ElementTree.parse(drawing).getroot().itertext())
    assert {"Catch (t)", "Recruits at age 2", "Mean F, ages 4-6", "Spawning stock (t)"} <= words
    pixels = imread(saved(page, "#figure-standard-graphs [data-format=png]", tmp_path))[..., :3]
    quarters = [part for half in np.array_split(pixels, 2) for part in np.array_split(half, 2, axis=1)]
    assert pixels.shape[1] > 3000 and all(0.02 < (part < 0.95).mean() < 0.5 for part in quarters)
    book = saved(page, "a[download='tables.xlsx']", tmp_path)
    options = pd.read_excel(book, "Catch options", skiprows=3, engine="openpyxl")
    assert options["Prob3"].values == pytest.approx(downloaded(page, "catch-options")["Prob3"].values)


@each_kind
def test_report_in_a_browser(advised, visit, example):
    page, evaluation = visit(advised(example)), gadus.load(advised(example)).evaluation
    page.click("#fold")
    for level in (0, 3, 12, 20):
        page.fill("#tac", str(level))
        cube = evaluation["tradeoff"].isel(level=level)
        assert shown(page, "tac", "prob3") == pytest.approx(float(cube["prob3"]), abs=0.0051)
        assert shown(page, "tac", "catch") == pytest.approx(float(cube["long_run_catch"]), rel=0.0051)
    summary = evaluation["summary"]
    for rule in evaluation["fans"]["variant"].values[:3]:
        page.select_option("#rule", label=rule)
        catch = summary["mean"].sel(variant=rule, metric="mean_catch").values.flat[0]
        assert shown(page, "rule", "catch") == pytest.approx(catch, rel=0.0051)
    page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    images = page.evaluate("[...document.images].map(image => [image.naturalWidth, image.alt.length])")
    assert len(images) > 10
    assert all(width > 0 and described > 15 for width, described in images)
    options = downloaded(page, "catch-options")
    assert options["Prob3"].values == pytest.approx(evaluation["options"]["prob3"].values)


def test_a_single_stock_report_is_under_3_mb(advised):
    assert (advised("northern-cod") / "report.html").stat().st_size < 3e6


@pytest.mark.slow
def test_users_text_stays_text(cod_study, command, visit, tmp_path):
    table = pd.read_csv(tmp_path / "cod.csv").rename(columns={"biomass": f"index_{HOSTILE}"})
    table.to_csv(tmp_path / "cod.csv", index=False)
    study = cod_study(
        name=HOSTILE + "\n",
        note=HOSTILE,
        unit="$k^t$",
        rules=[{"name": HOSTILE, "form": "constant-rate", "rate": 0.1}],
        scenarios=[{"name": HOSTILE, "lag": 1}],
        evaluation={"advice": HOSTILE},
    )
    done = command("advise", study, cwd=tmp_path, env=os.environ | {"COLUMNS": "500"})
    assert done.returncode == 0, done.stderr
    assert HOSTILE in done.stdout
    folder = tmp_path / "results" / "cod"
    page, result = visit(folder), gadus.load(folder)
    page.click("#fold")
    assert page.inner_text("h1") == page.inner_text("#rule option:checked") == HOSTILE
    assert HOSTILE in result.evaluation["rule"].values
    assert "'" + HOSTILE in downloaded(page, "rules")["Rule"].values
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    book = openpyxl.load_workbook(saved(page, "a[download='tables.xlsx']", tmp_path))
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert HOSTILE in [cell.value for cell in cells]
    assert [cell.coordinate for cell in cells if cell.data_type == "f" or cell.hyperlink] == []
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_a_figure_takes_and_returns_axes(advised):
    result, ax = gadus.load(advised("northern-cod")), Figure().add_subplot()
    assert result.plot("production", ax=ax) is ax
    assert ax.get_xlabel() == "Stock (kt)"
    assert ax.lines[1].get_ydata()[-1] == 171
    with pytest.raises(gadus.InputError, match="Did you mean 'kobe'"):
        result.plot("cobe")


@pytest.mark.slow
def test_axes_fit_catches_below_five(cod_study, tmp_path):
    table = pd.read_csv(tmp_path / "cod.csv", index_col="year")
    (table / 1000).to_csv(tmp_path / "cod.csv")
    result = gadus.evaluate(cod_study(), progress=False)
    for ax in (result.plot("production"), result.plot("feedback-rule"), result.plot("past")[0]):
        assert 0.81 < ax.get_ylim()[1] < 2


def test_numbers_are_rounded_to_what_is_known():
    assert [number(x) for x in (123456.7, 0.012345, 9.996, -0.0, -2.5, float("nan"))] == [
        "123,000",
        "0.0123",
        "10.0",
        "0",
        "−2.50",
        "–",
    ]
    assert [percent(x) for x in (0, 0.0004, 0.0512, 0.512)] == ["0%", "<0.1%", "5.1%", "51%"]
    assert interval({"median": 267.83, "low": 189.61, "high": 382.44}) == ("270", "190", "380")
    assert interval({"median": -0.00096, "low": -0.49414, "high": 0.50413}) == ("0", "−0.49", "0.50")
    assert interval(dict.fromkeys(("median", "low", "high"), 0.196226)) == ("0.196",) * 3
    pairs = [(0.002, 0.001), (-37.04, 3.2), (279.3, 1.2), (17.52, 0.1), (5.0, 0.0)]
    assert [with_error(*pair) for pair in pairs] == [
        "0.002 ± 0.001",
        "−37 ± 3",
        "279 ± 1",
        "17.5 ± 0.1",
        "5.00",
    ]
