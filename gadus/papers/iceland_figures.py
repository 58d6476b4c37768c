"""The Icelandic paper's three figures and its optimal paths, each with what the paper says of it."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from gadus.papers import iceland_tables
from gadus.papers.comparison import Claim, Item
from gadus.papers.figures import Curve, line_figure
from gadus.papers.iceland_rows import CLOSE, RUNS, chance
from gadus.papers.iceland_trials import BASE, Trial
from gadus.policy.age_structured.steady import steady_state
from gadus.policy.age_structured.system import run_without_noise
from gadus.policy.rules.forms import iceland_ssb
from gadus.reports.blocks import Figure
from gadus.reports.style import BLUE, GREY, INK, band, legend, panels, styled, year_axis

FANS = {
    "biomass": "Cod spawning stock (kt)",
    "catch": "Cod catch (kt)",
    "prey_catch": "Capelin catch (kt)",
    "bycatch_catch": "Shrimp catch (kt)",
    "fishing": "Fishing mortality of cod (1/year)",
    "profit": "Profit (million kronur)",
}
OBJECTIVES = ("Profit of cod", "Profit of all three", "Value added", "Utility, σ = 2", "Utility, σ = 6")
OWN_INPUTS = "The paper prints no inputs by age, so ours are inferred."


def steady_curve(trial: Trial) -> pd.DataFrame:
    """From the smallest stock to the largest."""
    steady = steady_state(trial.fishery.central(), np.linspace(2, 0, 401)[:, None])
    return pd.DataFrame({name: steady[name][:, 0] for name in ("biomass", "fishable", "catch")})


def _without_noise(trial: Trial, floor: float) -> xr.Dataset:
    return run_without_noise(trial.fishery, trial.rule(BASE, floor=floor), trial.study.evaluation.max_f)


def figure_1(trial: Trial, steady: pd.DataFrame) -> tuple[Figure, Item]:
    S = np.linspace(0, steady["biomass"].max(), 400)
    tac = iceland_ssb(S, 0, b=50, floor=175, ceiling=450, weight=0)
    lines = [Curve("Steady catch", steady["biomass"], steady["catch"]), Curve("TAC rule", S, tac, "--")]
    caption = "Figure 1: the steady catch at the median parameters, and the TAC rule with a floor of 175 kt."
    settled, overfished = (_without_noise(trial, floor).biomass.values for floor in (175, 220))
    claims = [
        Claim("The rule leads to a spawning stock of about 800 kt.", abs(settled[-1] / 800 - 1) <= CLOSE),
        Claim("With a floor of 220 kt the stock declines.", overfished[-1] < overfished[0]),
    ]
    why = f"Our stock bears a higher floor than the paper's. {OWN_INPUTS}"
    figure = line_figure("rule", lines, "Spawning stock (kt)", "Catch (kt a year)", caption)
    return figure, Item("Figure 1", "The steady catch and the TAC rule", [figure.name], claims, why)


def figure_2(trial: Trial, steady: pd.DataFrame, history: pd.DataFrame | None) -> tuple[Figure, Item]:
    """`history` has the `fishable` stock and the `catch` by year."""
    path, claims = _without_noise(trial, 0), []
    lines = [
        Curve("Steady catch", steady["fishable"], steady["catch"]),
        Curve("The rule from 1995", path.fishable, path.catch, ".--"),
    ]
    caption = "Figure 2: the steady catch, and the path of the rule with no floor and no noise."
    if history is not None:
        past = history.loc[1973:1994]
        lines.append(Curve("1973–94", past["fishable"], past["catch"], ".:"))
        caption += " The history is that of our own assessment."
        above = past["catch"] > np.interp(past["fishable"], steady["fishable"], steady["catch"])
        text = f"The catch was above the steady catch in most years: {above.sum()} of {above.size}."
        claims.append(Claim(text, above.mean() > 0.5))
    figure = line_figure("history", lines, "Fishable stock (kt)", "Catch (kt a year)", caption)
    subject = "The steady catch, and with --data the catches of 1973–94"
    return figure, Item("Figure 2", subject, [figure.name], claims, OWN_INPUTS)


@styled
def _fans(paths: xr.Dataset, axes: list[Axes] | None = None) -> list[Axes]:
    axes, samples = (
        axes or panels(len(FANS)),
        paths.isel(draw=slice(None, None, -(-paths.sizes["draw"] // 5))),
    )
    for ax, (name, label) in zip(axes, FANS.items(), strict=True):
        ax.plot(paths.year, samples[name].T, color=GREY, linewidth=0.6)
        band(ax, paths.year.values, paths[name])
        ax.set(ylabel=label, ylim=(min(0.0, 1.06 * ax.dataLim.y0), None))
        year_axis(ax)
    return axes


def figure_3(paths: xr.Dataset) -> tuple[Figure, Item]:
    low, error = chance(paths.biomass.sel(year=1997) < 200)
    last = paths.biomass.isel(year=-1)
    between = float(((last > 50) & (last < 150)).mean())
    claims = [
        Claim(
            f"The spawning stock of 1997 is below 200 kt in half the runs: ours {low:.0f}%.",
            abs(low - 50) <= error,
        ),
        Claim("The stock collapses in under 5% of the runs.", float(paths.collapsed_at_end.mean()) < 0.05),
        Claim(f"Under one run in {RUNS} ends between 50 and 150 kt: ours {between:.2%}.", between < 1 / RUNS),
    ]
    caption = "Figure 3: the rule with a floor of 165 kt. The median, the 50% and 90% bands, and five runs."
    alt = "Fan charts of the cod's stock, catch and fishing mortality, of the other catches, and of profit."
    figure = Figure("futures", partial(_fans, paths), caption, alt, len(FANS))
    return figure, Item("Figure 3", "Simulated futures", [figure.name], claims, OWN_INPUTS)


@styled
def _optimal(ours: xr.Dataset, free: xr.Dataset, axes: list[Axes] | None = None) -> list[Axes]:
    axes, printed = axes or panels(4), pd.DataFrame(iceland_tables.CATCHES).T
    for k, ax in enumerate(axes, start=1):
        ax.plot(printed.index, printed[k], "o", color=INK, label="Paper")
        ax.plot(printed.index, ours.catch[k].sel(year=printed.index), color=BLUE, label="Ours")
        if k > 1:
            ax.plot(
                printed.index,
                free.catch[k].sel(year=printed.index),
                ":",
                color=GREY,
                label="Ours, if F may fall",
            )
        ax.set(title=f"({k + 1}) {OBJECTIVES[k]}", ylabel=FANS["catch"], ylim=(0, 420))
        year_axis(ax)
        legend(ax)
    return axes


def optimal_figure(ours: xr.Dataset, free: xr.Dataset) -> Figure:
    """`free` has the paths on which F may fall."""
    caption = (
        "Table 2: the optimal catches, in its columns 2 to 5. The last three must reach the long-run stock "
        "in 2005. Our paths have the paper's shape only if F may not fall on the way. The paper states no "
        "such condition, so it is inferred."
    )
    alt = "Optimal cod catch by year under four objectives: the paper's, and ours."
    return Figure("optimal-paths", partial(_optimal, ours, free), caption, alt, 4)
