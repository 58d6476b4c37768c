"""Grafton, Sandal and Steinshamn: the optimal feedback rule for northern cod."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus import api
from gadus.core.progress import Progress
from gadus.data import bundled
from gadus.papers.comparison import Claim, Comparison, Item, Row
from gadus.papers.figures import Curve, line_figure
from gadus.papers.least_squares import GrowthFit, fit_growth, observed_growth
from gadus.papers.point import point_fishery, published, run_forward
from gadus.policy.biomass.fishery import Fishery
from gadus.policy.biomass.optimal.feedback import solve_rules
from gadus.policy.rules.rule import TableRule, Variants
from gadus.reports.blocks import Figure, Section
from gadus.result import Result

CITATION = (
    "Grafton, Sandal and Steinshamn. How to improve the management of renewable resources: the case of "
    "Canada's northern cod fishery."
)
TEXT = "Sensitivities in the text"
GROWTH = {"form": "skewed-logistic", "r": 0.30355, "alpha": 0.35865, "K": 3200}
DEMAND = {"form": "bounded", "ceiling": 1.25, "floor": 0.2, "a": 138.569}
COST = {"c": 200.857, "harvest_power": 1, "stock_power": 1}
MYOPIC = 1e5
"""Stands in for an infinite discount rate."""

_TABLE_1 = {"r": (0.30355, 8.95), "alpha": (0.35865, 3.92)}
"""Estimates and their t values."""
_ALSO_DUE = "One was also due in 1975-78."
_REVERSED = "The paper gives a change of {}, in the other direction, which the model does not bear out."
_HIGH_CEILING = DEMAND | {"ceiling": 1.5, "a": 100.03}
_VARIANTS: list[tuple[str, float, dict[str, Any], str]] = [
    ("ceiling 1.5", 506, {"demand": _HIGH_CEILING}, "a = 100.03 is inferred; the paper does not print it."),
    ("linear demand", 517, {"demand": {"form": "linear", "a": 1.23, "b": 0.00274}}, ""),
    (
        "exponential demand",
        523,
        {"demand": {"form": "exponential", "ceiling": 1.25, "floor": 0.2, "b": 0.00426}},
        "The best smooth rule: with this demand, fishing in pulses would earn more.",
    ),
    ("cost x 0.8", 626 * 1.02, {"cost": COST | {"c": 0.8 * 200.857}}, _REVERSED.format("2%")),
    ("cost x 1.2", 626 * 0.98, {"cost": COST | {"c": 1.2 * 200.857}}, _REVERSED.format("2%")),
    ("r x 0.8", 626 * 0.9, {"growth": GROWTH | {"r": 0.8 * 0.30355}}, _REVERSED.format("10%")),
    ("r x 1.2", 626 * 1.1, {"growth": GROWTH | {"r": 1.2 * 0.30355}}, _REVERSED.format("10%")),
]


def paper_fishery(discount: Any = 0.0, **tables: Any) -> Fishery:
    policy = {"time": "continuous", "discount": discount}
    return point_fishery({"growth": GROWTH, "demand": DEMAND, "cost": COST, "policy": policy} | tables)


def _level_rows(rules: xr.Dataset, history: pd.DataFrame) -> list[Row]:
    undiscounted, round_figure = rules.sel(discount=0), "The paper gives a round figure."
    due = history.index[history["biomass"] < float(undiscounted.moratorium)]
    levels: list[tuple[Any, ...]] = [
        ("target biomass, discount 0", 2558, undiscounted.target_biomass, "", "Figure 4", 1),
        ("target harvest, discount 0", 436, undiscounted.target_harvest, "", "Figure 4", 1),
        ("moratorium, discount 0", 626, rules.moratorium[0], "", "Figure 4", 1),
        ("moratorium, discount 0.05", 500, rules.moratorium[1], round_figure, "Figure 4", 50),
        (
            "moratorium, discount 0.25",
            200,
            rules.moratorium[2],
            "An erratum: two methods give 267.",
            TEXT,
            50,
        ),
        ("moratorium, discount infinite", 161, rules.moratorium[3], "", TEXT, 1),
        ("first year of the last moratorium due", 1989, due[due > 1980][0], _ALSO_DUE, "Figure 5", 0),
    ]
    rows = [Row(name, theirs, float(ours), *more) for name, theirs, ours, *more in levels]
    for name, value, tables, note in _VARIANTS:
        ours = solve_rules(paper_fishery(**tables)).moratorium.item()
        tolerance = None if tables.get("demand") is _HIGH_CEILING else 0.01 * value
        rows.append(Row(f"moratorium, {name}", round(value), ours, note, TEXT, tolerance))
    return rows


def _harvest_rows(undiscounted: xr.Dataset) -> list[Row]:
    printed = published("northern-cod", "northern-cod-optimal.csv")
    dearer = solve_rules(paper_fishery(demand=_HIGH_CEILING)).isel(discount=0, draw=0)
    columns = ("1.25", undiscounted, "", 1), ("1.50", dearer, "With the inferred a, so not a test.", None)
    rows = []
    for ceiling, rule, note, tolerance in columns:
        ours = rule.harvest.interp(biomass=printed["biomass"].to_numpy()).values
        rows += [
            Row(f"optimal harvest {year}, ceiling {ceiling}", theirs, own, note, "Table 2", tolerance)
            for (year, theirs), own in zip(printed[f"optimal_ceiling_{ceiling}"].items(), ours, strict=True)
        ]
    return rows


def _growth_rows(result: Result, refit: GrowthFit) -> tuple[list[Row], list[Claim]]:
    rows, claims = [], []
    for name, (value, t) in _TABLE_1.items():
        low, median, high = result.fit["posterior"][name].quantile([0.025, 0.5, 0.975]).values
        note = (
            f"Posterior median with K fixed at 3200, as in the paper; 95% interval {low:.3g} to {high:.3g}."
        )
        note += "" if result.converged else " Not converged."
        plain = "The printed data do not give the printed digits. The tolerance is two of the paper's errors."
        rows += [
            Row(f"growth {name}", value, median, note, "Table 1"),
            Row(f"growth {name}, least squares", value, refit.values[name], plain, "Table 1", 2 * value / t),
        ]
        claims.append(Claim(f"The published {name} lies in our 95% interval.", low <= value <= high))
    return [*rows, Row("growth R², least squares", 0.652, refit.r_squared, item="Table 1")], claims


def _input_figures(fishery: Fishery, history: pd.DataFrame, refit: GrowthFit) -> list[Figure]:
    x, h = np.linspace(0, fishery["K"][0], 400), np.linspace(1, 900, 200)
    again = point_fishery({"growth": GROWTH | refit.values})
    growth = [
        Curve("Paper's curve", x, fishery.growth(x[None])[0]),
        Curve("Our least squares", x, again.growth(x[None])[0], "--"),
        Curve("1962–90", history["biomass"].iloc[:-1], observed_growth(history), "o"),
    ]
    demand = [
        Curve(label, at, fishery.payoff(at[None], 1.0, objective="revenue")[0] / at, dashes)
        for label, at, dashes in (
            ("Paper's curve", h, "-"),
            ("At the catches of 1985–91", history["catch"].loc[1985:].to_numpy(float), "o"),
        )
    ]
    seen = "Figure 1: each year's change in the stock plus its catch, and the growth curve."
    unseen = (
        "Figure 2: the demand curve. The paper does not print the seven prices that it was fitted to, so the "
        "points show only which part of the curve they cover."
    )
    return [
        line_figure("growth", growth, "Stock (kt)", "Growth (kt a year)", seen),
        line_figure("demand", demand, "Harvest (kt)", "Price (dollars a kg)", unseen),
    ]


def _net_revenue(fishery: Fishery, rules: xr.Dataset, history: pd.DataFrame) -> list[Curve]:
    rule = Variants("optimal", TableRule(rules.biomass.values, rules.harvest.sel(discount=0).values))
    path = run_forward(fishery, rule, year=1962, biomass=history["biomass"].iloc[0], years=len(history))
    return [
        Curve(name, history.index, fishery.payoff(np.array([catch]), np.array([biomass]))[0], dashes)
        for name, catch, biomass, dashes in (
            ("Optimal rule", path.catch, path.biomass, "-"),
            ("Actual", history["catch"], history["biomass"], ".-"),
        )
    ]


def _rule_figures(fishery: Fishery, rules: xr.Dataset, history: pd.DataFrame) -> list[Figure]:
    x = rules.biomass.values[rules.biomass.values <= history["biomass"].max()]
    optimal = [Curve(f"Discount {d:.0%}", x, rules.harvest.sel(discount=d, biomass=x)) for d in (0, 0.05)]
    growth = Curve("Growth", x, fishery.growth(x[None])[0], "--")
    taken = [optimal[0], Curve("Catch, 1962–91", history["biomass"], history["catch"], ".:")]
    captions = (
        "Figure 4: the optimal rules and growth.",
        "Figure 5: the catches that were taken, and the rule.",
    )
    return [
        line_figure("rules", [*optimal, growth], "Stock (kt)", "Harvest or growth (kt a year)", captions[0]),
        line_figure("catches", taken, "Stock (kt)", "Harvest (kt a year)", captions[1]),
    ]


def reproduce(*, data: Path | None, seed: int, progress: Progress) -> Comparison:
    progress("Solving the northern cod rules", 0)
    history, fishery = published("northern-cod", "northern-cod.csv"), paper_fishery([0, 0.05, 0.25, MYOPIC])
    rules = solve_rules(fishery).isel(draw=0)
    rows = _level_rows(rules, history) + _harvest_rows(rules.sel(discount=0))
    progress("Fitting northern cod", 0)
    fixed: dict[str, Any] = {"form": GROWTH["form"], "K": GROWTH["K"]}
    file = bundled.FOLDER / "northern-cod" / "northern-cod.csv"
    result = api.fit(file, growth=fixed, fit={"peels": 0}, seed=seed, progress=False)
    refit = fit_growth(history, start={name: value for name, (value, _) in _TABLE_1.items()}, **fixed)
    fitted, inside = _growth_rows(result, refit)

    revenue = _net_revenue(fishery, rules, history)
    gain = np.sum(revenue[0].y) - np.sum(revenue[1].y)
    caption = (
        f"Figure 6: the rule at discount 0, run forward from 1962. It earns {gain:,.0f} million more in all."
    )
    figures = [*_input_figures(fishery, history, refit), *_rule_figures(fishery, rules, history)]
    figures.append(line_figure("revenue", revenue, "Year", "Net revenue (million dollars)", caption))
    optimal = rules.harvest.sel(discount=0).interp(biomass=history["biomass"].to_numpy()).values
    excess = history.index[history["catch"] <= optimal].tolist() == [1962]
    errata = (
        "Each is an erratum: the moratorium at a discount of 25% is 267 kt and not 200, and the effects of "
        "cost and of r are given in the wrong direction."
    )
    items = [
        Item("Table 1", "Growth, refitted; demand, as printed", claims=inside),
        Item("Table 2", "Optimal harvests, 1962–91"),
        Item("Figure 1", "Observed and fitted growth", ["growth"]),
        Item("Figure 2", "Demand, without the prices, which are not printed", ["demand"]),
        Item("Figure 3", "How a feedback rule is used", why="It is a diagram, with no result in it."),
        Item("Figure 4", "Optimal rules and growth", ["rules"]),
        Item(
            "Figure 5",
            "Actual and optimal harvest",
            ["catches"],
            [Claim("The catch was above the optimal one in every year but 1962.", excess)],
        ),
        Item("Figure 6", "Net revenue", ["revenue"], [Claim("The rule earns more in all.", gain > 0)]),
        Item(TEXT, "The moratorium under other assumptions", why=errata),
    ]
    notices = [] if result.converged else ["The growth fit did not converge."]
    sections = [Section("The rule and the history", figures)]
    return Comparison("Northern cod", rows + fitted, sections, notices, result.converged, items, CITATION)
