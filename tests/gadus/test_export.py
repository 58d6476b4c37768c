from xml.etree import ElementTree

import pandas as pd
import pytest
from matplotlib.image import imread

import gadus

STUDY = {"start": {"year": 2025, "biomass": 400, "catch": 60}, "growth": {"r": 0.4, "K": 1000}}


def test_every_figure_and_table_is_written(advised, command, tmp_path):
    done = command("export", advised("northern-cod"), "--out", tmp_path, "--format", "svg")
    assert done.returncode == 0, done.stderr
    result = gadus.load(advised("northern-cod"))
    assert sorted(path.stem for path in tmp_path.glob("*.svg")) == sorted(result.figures)
    assert "Biomass (kt)" in ElementTree.parse(tmp_path / "biomass.svg").getroot().itertext()
    sheets = pd.read_excel(tmp_path / "tables.xlsx", None, skiprows=3, engine="openpyxl")
    listed = sheets["Contents"].groupby("Kind")["Name"].agg(list)
    assert listed["Figure"] == result.figures and listed["Sheet"] == list(sheets)[2:]
    assert len(listed["Sheet"]) == len(result.tables)
    msy = sheets["Reference values"].set_index("Reference point").loc["MSY", "Value"]
    assert msy == pytest.approx(float(result.fit["posterior"]["msy"].median()), rel=1e-12)
    assert "No catch in 1992" in sheets["Summary"].set_index("Subject").loc["What catch is advised?", "Text"]


def test_a_second_export_of_a_run_removes_nothing(tmp_path):
    gadus.fit(STUDY, out=tmp_path, progress=False)
    place = gadus.export(tmp_path)
    assert imread(place / "production.png").shape[:2] == (1020, 1560)
    (place / "mine.png").write_text("mine")
    gadus.export(tmp_path, format="SVG")
    names = sorted(path.name for path in place.glob("[a-z]*"))
    assert names == ["mine.png", "production.png", "production.svg", "tables.xlsx"]


def test_bad_requests_are_refused(tmp_path):
    gadus.fit(STUDY, out=tmp_path / "run", progress=False)
    with pytest.raises(gadus.InputError, match="format 'jpg'"):
        gadus.export(tmp_path / "run", format="jpg")
    with pytest.raises(gadus.InputError, match="holds the results of a study"):
        gadus.export(tmp_path / "run", out=tmp_path / "run")
    with pytest.raises(gadus.InputError, match="holds no fit"):
        gadus.export(tmp_path)
