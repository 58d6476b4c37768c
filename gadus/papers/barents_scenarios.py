"""The Barents Sea paper's six strategies in our test bed, under its four scenarios for herring."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from gadus.core.noise import Noise
from gadus.papers.barents_published import COLUMNS, QUANTITIES, RANKINGS, RESULTS, STRATEGIES
from gadus.policy.mse.loop import simulate
from gadus.policy.two_stock.dynamics import Setting
from gadus.policy.two_stock.strategies import solved_strategies, stated
from gadus.policy.two_stock.system import SETTLING, TestBedSystem
from gadus.reports.blocks import Figure, Table
from gadus.reports.style import COLOURS, GREY, INK, band, legend, panels, styled, year_axis
from gadus.studies.two_stock.managing import plug_in_of
from gadus.studies.two_stock.study import TwoStockStudy

Runs = Mapping[str, xr.Dataset]
"""By scenario, the paths over (rule, draw, year)."""
PANELS = {
    "prey_spawners": "Capelin spawning stock (kt)",
    "biomass": "Cod spawning stock (kt)",
    "prey_catch": "Capelin catch (kt)",
    "catch": "Cod catch (kt)",
}
LAST_SHOWN = 2120


def run_scenarios(study: TwoStockStudy, setting: Setting, policy: xr.DataTree) -> dict[str, xr.Dataset]:
    """Every strategy and scenario meets the same random numbers."""
    assert study.testbed is not None and study.evaluation.draws is not None
    rules = [*solved_strategies(plug_in_of(policy), STRATEGIES[:4]), *map(stated, study.rules)]
    repeated, runs = setting.at_best_estimate(study.evaluation.draws), {}
    for scenario in study.scenarios:
        conditions = study.evaluation.under(scenario).taking_every_tac()
        model = TestBedSystem(repeated, bed=study.testbed).model(conditions, Noise(study.seed), money=False)
        runs[scenario.name] = simulate(model, rules)[[*QUANTITIES, *PANELS]].compute()
    return runs


def _settled(paths: xr.Dataset) -> xr.Dataset:
    return paths.isel(year=slice(int(SETTLING * paths.sizes["year"]), None))


def long_run(paths: xr.Dataset) -> pd.DataFrame:
    """As in the paper's tables, whose sd is that between the years of one run."""
    settled = _settled(paths)
    moments = {"mean": settled.mean(["draw", "year"]), "sd": settled.std("year").mean("draw")}
    return pd.DataFrame({(name, kind): moments[kind][name].to_series() for name, kind in COLUMNS})


def order(table: pd.DataFrame) -> list[str]:
    """The strategies by mean cod TAC, the highest first."""
    return table["tac", "mean"].sort_values(ascending=False).index.tolist()


def ranking(study: TwoStockStudy, runs: Runs, herring: str) -> tuple[list[str], str]:
    """The order over the scenarios with that herring, and as text. ≈ is a gap within 2 Monte Carlo errors."""
    names = [one.name for one in study.scenarios if one.covariate_varies == (herring == "varying")]
    every = xr.concat([_settled(runs[name])["tac"] for name in names], "scenario")
    tacs = every.mean(["scenario", "year"]).to_series().unstack()
    ranked = tacs.mean(axis=1).sort_values(ascending=False).index.tolist()
    gaps = -tacs.loc[ranked].diff().iloc[1:]
    signs = np.where(gaps.mean(axis=1) > 2 * gaps.sem(axis=1), " > ", " ≈ ")
    return ranked, ranked[0] + "".join(sign + name for sign, name in zip(signs, ranked[1:], strict=True))


def ranking_table(ours: Mapping[str, str]) -> Table:
    rows = [(herring, " > ".join(published), ours[herring]) for herring, published in RANKINGS.items()]
    caption = "The strategies by mean cod TAC. ≈ joins two that are within twice the Monte Carlo error."
    return Table("rankings", pd.DataFrame(rows, columns=["Herring", "Paper", "Ours"]), caption)


def slug(scenario: str) -> str:
    return scenario.replace(" herring, ", "-").removesuffix(" kt")


def results_table(scenario: str, ours: pd.DataFrame) -> Table:
    published = RESULTS[scenario]
    frame, shown = (pd.DataFrame({"Strategy": STRATEGIES}, STRATEGIES) for _ in range(2))
    for name, title in QUANTITIES.items():
        for source, table in {"paper": published.frame, "ours": ours.loc[STRATEGIES]}.items():
            heading = f"{title}, {source}"
            frame[[f"{heading}: mean", f"{heading}: sd"]] = table[name].values
            shown[heading] = [f"{mean:,.0f} ± {sd:,.0f}" for mean, sd in table[name].values]
    caption = f"{published.label}, {scenario}: long-run mean ± standard deviation between years, in kt."
    return Table(f"results-{slug(scenario)}", frame, caption, shown=shown)


def _label(ax: Axes, title: str) -> None:
    ax.set(ylabel=title, ylim=(0, None))
    year_axis(ax)


@styled
def _mean_paths(paths: xr.Dataset, axes: list[Axes] | None = None) -> list[Axes]:
    axes, means = axes or panels(4), paths.sel(year=slice(LAST_SHOWN)).mean("draw")
    for ax, (name, title) in zip(axes, PANELS.items(), strict=True):
        for strategy, colour in zip(STRATEGIES, COLOURS, strict=False):
            dashes = "--" if strategy.startswith("B") else "-"
            ax.plot(means.year, means[name].sel(rule=strategy), dashes, color=colour, label=strategy)
        _label(ax, title)
        legend(ax, columns=6)
    return axes


@styled
def _one_strategy(paths: xr.Dataset, axes: list[Axes] | None = None) -> list[Axes]:
    axes, shown = axes or panels(4), paths.sel(year=slice(LAST_SHOWN))
    for ax, (name, title) in zip(axes, PANELS.items(), strict=True):
        band(ax, shown.year.values, shown[name], label="All runs")
        ax.plot(shown.year, shown[name].isel(draw=0), color=INK, linewidth=0.7, label="The first run")
        ax.axhline(float(_settled(paths)[name].mean()), color=GREY, linestyle="--", label="Long-run mean")
        _label(ax, title)
        legend(ax)
    return axes


def scenario_figure(scenario: str, paths: xr.Dataset) -> Figure:
    caption = f"The six strategies with {scenario}: means over the runs. The paper shows one run of each."
    alt = "Spawning stocks and catches of capelin and cod by year, with one line for each strategy."
    return Figure(f"paths-{slug(scenario)}", partial(_mean_paths, paths), caption, alt, 4)


def strategy_figure(scenario: str, paths: xr.Dataset, strategy: str) -> Figure:
    caption = f"Strategy {strategy} with {scenario}. Bands hold the central 50% and 90% of the runs."
    alt = "Fans of the spawning stocks and catches of capelin and cod by year, with one run on them."
    draw = partial(_one_strategy, paths.sel(rule=strategy))
    return Figure(f"paths-{slug(scenario)}-{strategy.lower()}", draw, caption, alt, 4)
