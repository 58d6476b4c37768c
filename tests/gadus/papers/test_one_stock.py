import tomllib

import numpy as np
import pandas as pd
import pytest

import gadus
from gadus.data import bundled
from gadus.papers.point import published


def test_northern_cod_from_the_command_line(command, tmp_path):
    done = command("reproduce", "northern-cod", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    table = pd.read_csv(tmp_path / "comparison.csv").set_index("quantity")
    assert table.loc["moratorium, discount 0", "ours"] == pytest.approx(626.48, abs=0.01)
    assert table.loc["moratorium, discount 0.25", "difference"] == pytest.approx(67.19, abs=0.01)
    assert table.loc["first year of the last moratorium due", "ours"] == 1989
    printed = done.stdout[done.stdout.index("Scorecard") :]
    assert "erratum" in printed and len(done.stdout.splitlines()) < 20
    scorecard = pd.read_csv(tmp_path / "scorecard.csv").set_index("item")["result"]
    assert {f"Figure {k}" for k in range(1, 7)} | {"Table 1", "Table 2"} <= set(scorecard.index)
    assert scorecard[["Table 2", "Figure 1", "Figure 3"]].tolist() == ["matches", "shown", "missing"]
    # These are from an independent least-squares fit.
    refit = table.loc[["growth r, least squares", "growth alpha, least squares"], "ours"]
    assert refit.tolist() == pytest.approx([0.271, 0.306], abs=0.001)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("<h2>Scorecard") < page.index("<h2>Northern cod") and "Grafton" in page


def test_three_fisheries_with_and_without_histories(shared):
    bare = gadus.reproduce("three-fisheries", progress=False)
    assert "--data" in bare.attrs["notices"][0]
    table = gadus.reproduce("three-fisheries", data_folder=shared, progress=False).set_index("quantity")
    assert table.loc["Iceland: cost coefficient over price", "ours"] == pytest.approx(1.465, abs=5e-4)
    at_age = {
        name: pd.read_csv(shared / f"iceland/cod/atage2018_{name}.csv", index_col=0)
        for name in ("natage", "wcatch")
    }
    biomass = (at_age["natage"] * at_age["wcatch"]).drop(columns="3").loc[1964:1996].sum(axis=1) / 1000
    assert table.loc["Iceland: eta, 1964-96", "ours"] == pytest.approx(biomass.mean() / 1850.93, rel=1e-4)
    whole = (at_age["natage"] * at_age["wcatch"]).drop(columns="3").loc[1955:1996].sum(axis=1) / 1000
    assert table.loc["Iceland: eta, 1955-96", "ours"] == pytest.approx(whole.mean() / 1850.93, rel=1e-4)
    assert results(table).keys() == results(bare).keys() and "missing" not in results(table).values()
    assert len(results(table)) == 15


def results(table):
    return {record["item"]: record["result"] for record in table.attrs["scorecard"]}


def test_a_data_folder_without_the_files_leaves_out_the_history_and_says_so(tmp_path):
    table = gadus.reproduce("three-fisheries", data_folder=tmp_path, progress=False)
    assert "lacks north-sea-cod/atage2018_natage.csv" in table.attrs["notices"][0]
    assert [results(table)[label] for label in ("Figure 1a", "Figure 5")] == ["shown", "missing"]


@pytest.mark.slow
def test_recursive_rule(tmp_path):
    table = gadus.reproduce("recursive-rule", out=tmp_path, progress=False).set_index("quantity")
    assert table["note"].str.contains("holds the published value").sum() == 10
    assert table.loc[["rebuilding example: modulus", "replay from 1978: modulus"], "ours"].round(
        2
    ).tolist() == [0.94, 1.02]
    assert table.loc["rebuilding example: final stock", "ours"] == pytest.approx(4000, rel=0.005)
    assert table.loc["target K/2: probability that the rule is stable", "ours"] == 0
    assert set(results(table)) == {"Table 1", "Table 2", *(f"Figure {k}" for k in range(1, 5))}
    assert results(table)["Figure 3"] == "differs"


def test_the_examples_overshoot_is_that_of_its_table():
    table = published("northeast-arctic-cod", "northeast-arctic-cod.csv")
    scenarios = tomllib.loads(bundled.studies()["northeast-arctic-cod"].read_text(encoding="utf-8"))[
        "scenarios"
    ]
    for scenario, column in zip(scenarios, ("advised_tac", "agreed_tac"), strict=True):
        ratio = np.log(table["catch"] / table[column])
        given = [scenario[key] for key in ("overshoot", "overshoot_sd", "overshoot_rho")]
        assert given == pytest.approx([np.exp(ratio.mean()), ratio.std(), ratio.autocorr()], abs=0.005)
