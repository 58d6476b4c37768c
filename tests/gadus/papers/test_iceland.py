"""The paper's findings. Tables 3 and 4 played no part in the calibration."""

import numpy as np
import pytest
import xarray as xr

from gadus.core.progress import silent
from gadus.papers.iceland import _fitted, reproduce
from gadus.papers.iceland_causes import ended_after
from gadus.papers.iceland_tables import todays_study
from gadus.papers.iceland_today import assessed_study, today_section
from gadus.papers.scorecard import scores
from gadus.pipeline.stages import prepare
from gadus.reports.blocks import Figure
from gadus.reports.style import panels


@pytest.fixture(scope="module")
def comparison():
    return reproduce(data=None, seed=0)


@pytest.fixture(scope="module")
def ours(comparison):
    return {row.quantity: row.ours for row in comparison.rows}


@pytest.fixture(scope="module")
def table_4(ours):
    def cell(scenario, column):
        (value,) = (v for name, v in ours.items() if name.startswith(f"Table 4, {scenario}: {column},"))
        return value

    return cell


def test_the_start_is_the_papers(comparison):
    rows = [row for row in comparison.rows if row.quantity.startswith("Table 2: ")]
    assert len(rows) == 5
    assert [row.ours for row in rows] == pytest.approx([row.published for row in rows], rel=0.01)


def test_long_run_and_optimal_stocks(ours, table_4):
    assert [table_4("base", "E"), table_4("base", "F")] == pytest.approx([806, 328], rel=0.1)
    optimal = [ours[f"Table 2 ({k}): spawning stock in 2023"] for k in (1, 2)]
    assert optimal == pytest.approx([835, 763], rel=0.1)
    assert optimal[0] > optimal[1]


def test_collapse_risk_rises_with_the_floor(table_4):
    assert table_4("floor 140", "A") < 1 <= table_4("base", "A") <= 7
    assert 10 <= table_4("floor 190", "A") <= 30


def test_smoothing_changes_the_swing_and_little_else(table_4):
    assert table_4("weight 0.25", "G") > 2.5 * table_4("weight 0.75", "G")
    for column in "EFL":
        assert table_4("weight 0.25", column) == pytest.approx(table_4("weight 0.75", column), rel=0.05)


def test_capelin_and_shrimp_catches_fall_as_cod_recovers(table_4):
    assert table_4("base", "H") < 0.6 * 896 and table_4("base", "I") < 0.6 * 64
    for column in "HI":
        assert table_4("floor 190", column) > table_4("floor 140", column)


def test_profit_closes_the_fishery_at_first_and_risk_aversion_does_not(ours):
    catches = np.array(
        [[ours[f"Table 2 ({k}): cod catch in {y}"] for y in range(1995, 2006)] for k in range(1, 6)]
    )
    assert (catches[:2, :2] == 0).all() and (catches[3:] > 50).all()
    np.testing.assert_allclose(catches[2:, -1], ours["Table 2 (2): cod catch in 2023"], rtol=0.01)
    values = [ours[f"Table 2 ({k}): present value of all profit in 1994"] for k in range(1, 6)]
    assert np.argmax(values) == 1


def test_every_figure_has_something_in_each_panel(comparison):
    figures = [
        block for section in comparison.sections for block in section.blocks if isinstance(block, Figure)
    ]
    assert len(figures) == 4
    for figure in figures:
        axes = panels(figure.panels)
        figure.draw(axes if figure.panels > 1 else axes[0])
        assert all(ax.lines and ax.get_ylabel() for ax in axes)
    assert any("--data" in notice for notice in comparison.notices)


def test_the_adjustment_paths_rise_as_the_papers_do(ours):
    for k in (3, 4, 5):
        assert (np.diff([ours[f"Table 2 ({k}): cod catch in {y}"] for y in range(1995, 2006)]) > 0).all()


def test_the_rule_earns_less_than_the_optimal_path(ours):
    assert ours["Cost of the rule against the optimal path, both without noise"] > 0


def test_the_scorecard_has_every_table_and_figure(comparison):
    found = {score.item.label: score.status for score in scores(comparison)}
    assert set(found) == {f"Table {k}" for k in range(1, 5)} | {f"Figure {k}" for k in range(1, 4)}
    assert "missing" not in found.values()
    calibrated = [row for row in comparison.rows if "calibration aimed" in row.note]
    assert calibrated and all(row.agrees is None for row in calibrated)


def test_a_shorter_horizon_is_the_plain_sum_of_its_years():
    income, factors = np.r_[np.arange(10.0), np.full(990, 20.0)], 1.05 ** -np.arange(1000)
    cube = xr.Dataset({"profit": ("year", income[:30]), "pv_profit": income @ factors})
    assert ended_after(cube, "profit", 50, np.log(1.05), 7) == pytest.approx(income[:50] @ factors[:50])


def test_todays_stock_is_our_own_assessment(shared):
    study = prepare(assessed_study(shared), {}, until="fit").study
    assert study.assessed and "floor 165" in [rule.name for rule in study.rules]


@pytest.mark.slow
def test_todays_stock_is_drawn_with_its_reference_points(shared):
    section = today_section(*_fitted(todays_study(shared), 0, silent))
    figure, axes = next(block for block in section.blocks if isinstance(block, Figure)), panels(4)
    figure.draw(axes)
    assert "Blim" in [line.get_label() for line in axes[3].lines]
