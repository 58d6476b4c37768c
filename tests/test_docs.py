"""The manual: its tutorials and examples run, its reference is current, and its links lead somewhere."""

import importlib.util
import re
import shlex
import shutil
import sys
import tomllib
from pathlib import Path

import pytest
import typer.main

import gadus
from gadus import cli
from gadus.pipeline.study_file import load_study

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
MANUAL = sorted(DOCS.rglob("*.md"))
PAGES = [*sorted(ROOT.glob("*.md")), *MANUAL]
TUTORIALS = sorted((DOCS / "tutorials").glob("*.md"))
FENCE = r"(?ms)^```(\S*)\n(.*?)^```"

pytestmark = pytest.mark.filterwarnings(
    "ignore:PyTensor could not link to a BLAS", r"ignore:\s*ArviZ is undergoing"
)


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return [block for stated, block in re.findall(FENCE, text_of(page)) if stated == language]


def commands(page):
    lines = (shlex.split(line, comments=True) for block in blocks(page, "sh") for line in block.splitlines())
    return [words[1:] for words in lines if words[:1] == ["gadus"]]


def by_page(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.relative_to(ROOT).as_posix())


def script(name):
    spec = importlib.util.spec_from_file_location(name, DOCS / f"{name}.py")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture
def follow(command, tmp_path, monkeypatch):
    """Do all that a tutorial says, in order. Gives its Python variables.

    A TOML block that starts with "# Save as FILE" or "# Add to FILE" is written there.
    """
    monkeypatch.chdir(tmp_path)

    def run(name):
        names, printed = {"__name__": "tutorial"}, []
        for language, block in re.findall(FENCE, text_of(DOCS / "tutorials" / f"{name}.md")):
            if language == "python":
                exec(compile(block, name, "exec"), names)
            elif language == "toml" and (order := re.match("# (Save as|Add to) (.*)", block)):
                with open(order[2], "w" if order[1] == "Save as" else "a", encoding="utf-8") as file:
                    file.write(block)
            elif language == "sh":
                for line in block.splitlines():
                    program, *arguments = shlex.split(line, comments=True)
                    assert program == "gadus"
                    done = command(*arguments, cwd=tmp_path)
                    assert done.returncode == 0, f"{line}\n{done.stderr}"
                    printed.append(done.stdout + done.stderr)
            elif language == "text":
                assert all(line in printed[-1] for line in block.splitlines())
            else:
                assert language == "toml"
        return names

    return run


def holds(interval, truth):
    return interval["low"] < truth < interval["high"]


def test_each_tutorial_has_a_test():
    assert all(f"test_tutorial_{page.stem.replace('-', '_')}" in globals() for page in TUTORIALS)


@pytest.mark.slow
def test_tutorial_catch_and_index(follow):
    names = follow("catch-and-index")
    first = gadus.load("first").summary
    status, advice = first["status"], first["advice"]
    assert first["verdict"] == "accept"
    assert holds(status["msy"], 7360) and holds(status["b_over_bmsy"], 1.12)
    assert advice["tac"] < 1.02 * status["msy"]["median"] and advice["optimum"]["tac"] > 1.3 * advice["tac"]
    assert names["result"].evaluation["rate"].values.tolist() == [0.12, 0.18]
    assert Path("kobe.png").is_file() and Path("both/report.html").is_file()


@pytest.mark.slow
def test_tutorial_catch_at_age(follow, advised, tmp_path):
    shutil.copytree(advised("simulated-at-age"), tmp_path / "advice")  # so that its stages are reused
    fitted = (tmp_path / "advice" / "fit.nc").stat().st_mtime_ns
    names = follow("catch-at-age")
    low, high = (names["last_year"].quantile(q) for q in (0.05, 0.95))
    assert low.ssb < 138_000 < high.ssb and low.fbar < 0.36 < high.fbar
    default, ices = (names[run].summary["advice"] for run in ("result", "ices"))
    assert (default["rule"], ices["rule"]) == ("precautionary", "ices")
    assert default["tac"] < ices["tac"] < default["last_catch"]
    assert ices["p_overfishing"] == pytest.approx(0.5, abs=0.1)
    assert (tmp_path / "advice" / "fit.nc").stat().st_mtime_ns == fitted


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The inplace keyword")  # from within ArviZ 0.23
def test_tutorial_economics(follow, advised, tmp_path):
    shutil.copytree(advised("simulated-fishery"), tmp_path / "advice")
    names = follow("economics")
    shown = tomllib.loads(blocks(DOCS / "tutorials" / "economics.md", "toml")[0])
    assert shown.items() <= tomllib.loads(text_of(tmp_path / "fishery" / "study.toml")).items()
    medians, metrics = names["parameters"]["median"], names["metrics"]
    assert medians.mey < medians.msy and medians.bmey > 1.5 * medians.bmsy and medians.b_over_bmey < 0.7
    assert metrics.mean_catch.idxmax() == "ices"
    assert metrics.pv_profit["precautionary"] > metrics.pv_profit["ices"]
    assert metrics.first_tac["precautionary"] < metrics.first_tac["status-quo"]
    assert names["comparison"].index[0] == "ricker-cannibalism"
    targets = names["targets"]
    assert (targets.diff("discount") < 0).all() and (targets.diff("cost_c_factor") > 0).all()


@pytest.mark.slow
@by_page([page for page in PAGES if blocks(page, "python") and page not in TUTORIALS])
def test_python_examples_run(page, advised, tmp_path, monkeypatch, capsys):
    """Each page starts in a folder in which `advice` and `with-prices` are runs of `northern-cod`."""
    for folder in ("advice", "with-prices"):
        shutil.copytree(advised("northern-cod"), tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert capsys.readouterr().out or len(list(tmp_path.iterdir())) > 2


@by_page([page for page in PAGES if blocks(page, "toml")])
def test_study_fragments_are_valid(page):
    whole = {}
    for block in blocks(page, "toml"):
        if page in TUTORIALS and block.startswith("# Add to"):
            continue  # the tutorial's own test runs it
        tables = tomllib.loads(block)
        whole = tables if "model" in tables else whole  # a fragment adds to the page's last whole study
        assert load_study(whole | tables).model == whole.get("model", "biomass")


@by_page([page for page in PAGES if commands(page)])
def test_commands_and_flags_exist(page):
    known = typer.main.get_command(cli.app).commands
    for name, *arguments in commands(page):
        flags = {flag for parameter in known[name].params for flag in parameter.opts}
        assert {word for word in arguments if word.startswith("--")} <= flags


@by_page(PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", re.sub(FENCE, "", text_of(path)))
            assert anchor in [re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in headings]


def test_the_index_links_to_every_page():
    index = text_of(DOCS / "index.md")
    names = [page.relative_to(DOCS).as_posix() for page in MANUAL]
    assert [name for name in names if f"]({name})" not in index] == ["index.md"]


def test_the_reference_is_current():
    stale = [path.name for path, text in script("make_reference").pages().items() if text_of(path) != text]
    assert not stale, "Run: python docs/make_reference.py"


def test_every_study_key_is_described():
    assert script("make_reference").undescribed() == []


def test_the_gallery_shows_each_picture_under_its_name():
    gallery, page = script("make_gallery"), text_of(DOCS / "gallery.md")
    files = {gallery.file_of(example, figure) for example, figure in gallery.PICTURES}
    assert files == set(gallery.FOLDER.iterdir())
    assert all(f"]({file.relative_to(DOCS).as_posix()})" in page for file in files)
    assert all(f"`{figure}`" in page for _, figure in gallery.PICTURES)
    assert sum(file.stat().st_size for file in files) < 1e6


@pytest.mark.slow
def test_the_figures_and_tables_named_for_users_of_sam_exist(advised):
    result, page = gadus.load(advised("simulated-at-age")), text_of(DOCS / "how-to" / "from-sam.md")
    assert set(re.findall(r'table\("(.*?)"\)', page)) <= set(result.tables)
    named = " ".join(re.findall(r"[Tt]he figures (.*)", page))
    assert {*re.findall(r'plot\("(.*?)"\)', page), *re.findall(r"`(.*?)`", named)} <= set(result.figures)


def test_the_citation_has_this_version():
    version = tomllib.loads(text_of(ROOT / "pyproject.toml"))["project"]["version"]
    assert f"\nversion: {version}\n" in text_of(ROOT / "CITATION.cff")
