"""The figures and tables behind a growth fit's verdicts."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator

from gadus.core.draws import SAMPLES
from gadus.reports.biomass.growth import points_of, series_axes, series_label, series_names
from gadus.reports.blocks import Block, Figure, Table
from gadus.reports.common.diagnostics import PEELS, RESIDUALS, peel_panels, residual_panel
from gadus.reports.common.parameters import parameter_words
from gadus.reports.numbers import stated
from gadus.reports.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    as_list,
    band,
    legend,
    short,
    with_unit,
    year_axis,
)

IN_STOCK_UNITS = "K", "msy"


def compared(fit: xr.DataTree) -> list[str]:
    """The scalar parameters that have a prior."""
    names = [str(name) for name, draws in fit["prior"].data_vars.items() if draws.dims == SAMPLES]
    varies = [
        name
        for name in names
        if name in fit["posterior"]
        and float(fit["prior"][name].std()) > 1e-9 * abs(float(fit["prior"][name].mean()))
    ]
    return [name for name in varies if name not in ("growth_form", "bmsy")]


def prior_and_posterior(fit: xr.DataTree, axes: Any) -> None:
    names = compared(fit)
    axes = as_list(axes)
    for ax, name in zip(axes, names, strict=False):
        both = [x[np.isfinite(x)] for x in (np.ravel(fit[group][name]) for group in ("prior", "posterior"))]
        log = name != "process_rho" and all((x > 0).all() for x in both)
        ends = np.concatenate([np.quantile(x, [0.002, 0.998]) for x in both if x.size])
        edges = (np.geomspace if log else np.linspace)(ends.min(), ends.max(), 61)
        for x, colour, label in zip(both, (GREY, BLUE), ("Prior", "Posterior"), strict=True):
            ax.stairs(
                np.histogram(x, edges)[0] / max(x.size, 1),
                edges,
                fill=True,
                color=colour,
                alpha=0.45,
                label=label,
            )
        if log:
            _log_axis(ax, ends.max() / ends.min())
        text = short(parameter_words(fit, [name])[name], 54)
        ax.set_xlabel(with_unit(text, fit.attrs.get("unit", "")) if name in IN_STOCK_UNITS else text)
        ax.set_ylabel("Share of draws")
    legend(axes[0])


def _log_axis(ax: Axes, span: float) -> None:
    if span > 4:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if span < 100 else (1,), numticks=6))
        ax.xaxis.set_major_formatter(
            FuncFormatter(lambda x, _: stated(x) if x < 1e6 else f"{stated(x / 1e6)} M")
        )
        ax.minorticks_off()


def prior_predictive(fit: xr.DataTree, ax: Axes) -> None:
    prior, posterior = fit["prior_predictive"].to_dataset()["depletion"], fit["posterior"].to_dataset()
    if prior.size:
        band(ax, prior["year"], prior, colour=GREY, label="Priors and catches")
    band(ax, posterior["year"], posterior["biomass"] / posterior["K"], label="Posterior")
    ax.set(ylabel="Biomass over K", ylim=(0, None))
    year_axis(ax)
    legend(ax)


def residuals(fit: xr.DataTree, axes: Any) -> None:
    names = series_names(fit)
    axes = as_list(axes)
    for ax, name in zip(axes, names, strict=False):
        seen = points_of(fit, name)
        residual_panel(ax, seen, short(series_label(name), 28), float(seen["runs_p"].sel(series=name)))


def process_deviations(fit: xr.DataTree, ax: Axes) -> None:
    deviations = fit["posterior"].to_dataset()["process_deviation"].isel(year=slice(1, None))
    ax.axhline(0, color=GREY, linewidth=0.8)
    band(ax, deviations["year"], deviations)
    ax.set_ylabel("Log deviation from expected biomass")
    year_axis(ax)


def retrospective(fit: xr.DataTree, axes: Any) -> None:
    axes = as_list(axes)
    peel_panels(axes, fit["retrospective"].to_dataset(), fit.attrs.get("unit", ""))


def hindcast(fit: xr.DataTree, axes: Any) -> None:
    group = fit["hindcast"].to_dataset()
    names = group["series"].values.tolist()
    axes = as_list(axes)
    for ax, name in zip(axes, names, strict=False):
        cases, seen = group.isel(case=group["of_series"].values == name), points_of(fit, name)
        seen = seen.isel(point=seen["time"].values >= cases["time"].values.min() - 8)
        time = cases["time"].values
        ax.plot(seen["time"], seen["abundance"], "o-", color=INK, linewidth=0.8, label="Observed")
        ax.vlines(time, cases["low"], cases["high"], color=ORANGE, linewidth=1.2)
        ax.plot(time, cases["forecast"], "D", color=ORANGE, label="Forecast a year before")
        series_axes(ax, fit, name)
        skill = float(group["mase"].sel(series=name))
        ax.set_title(short(series_label(name), 32) + (f" (MASE {skill:.2f})" if np.isfinite(skill) else ""))
    legend(axes[0])


def _influence_table(fit: xr.DataTree) -> pd.DataFrame:
    table = fit["influence"].to_dataset().to_dataframe().reset_index()
    table.columns = ["parameter", "mean ratio", "CV² ratio", "sensitivity to priors", "sensitivity to data"]
    return table


def _series_table(fit: xr.DataTree) -> pd.DataFrame:
    group = fit["residuals"].to_dataset()
    table = group[["rmse", "runs_p", "predictive_p"]].to_dataframe()
    table.columns = ["residual RMSE", "runs test p", "predictive p"]
    table.insert(0, "observations", pd.Series(group["of_series"].values).value_counts())
    if "hindcast" in fit.children:
        table["MASE"] = fit["hindcast"]["mase"].to_series()
    return table.rename(index=series_label).reset_index()


def _prior_blocks(fit: xr.DataTree) -> Iterator[Block]:
    if names := compared(fit):
        yield Figure(
            "prior-posterior",
            partial(prior_and_posterior, fit),
            "Priors against posteriors. Where the two are alike, the data said little and the answer is the "
            "prior's. A posterior far in its prior's tail means that they conflict.",
            "Histograms of each parameter's prior and posterior",
            len(names),
        )
    yield Figure(
        "prior-predictive",
        partial(prior_predictive, fit),
        f"Depletion under the priors alone, in the {float(fit['prior_predictive']['survival']):.0%} of their "
        "draws that can bear the catches, against the posterior. The priors should allow what was found.",
        "Depletion by year under the priors and the posterior",
    )
    of_form = f" These are for the {fit['influence'].attrs['form']} form." * ("comparison" in fit.children)
    yield Table(
        "influence",
        _influence_table(fit),
        "What moved each figure. Ratios are of posterior to prior: a CV² ratio near 1 means that nothing was "
        "learnt. Sensitivity is to a heavier prior or likelihood (power-scaling): above 0.05 for the "
        f"priors alone, they decide the figure; above it for both, they pull against the data.{of_form}",
        folded=True,
        words={"parameter": parameter_words(fit, _influence_table(fit)["parameter"])},
    )


def _data_blocks(fit: xr.DataTree) -> Iterator[Block]:
    yield Figure(
        "process-deviations",
        partial(process_deviations, fit),
        "What growth and catch leave unexplained in the step to each year. A long run on one side of zero "
        "is a change in productivity, or in unrecorded catch.",
        "Process deviations by year",
    )
    yield Figure(
        "residuals",
        partial(residuals, fit),
        RESIDUALS,
        "Residuals of each series by year",
        len(series_names(fit)),
    )
    yield Table(
        "series",
        _series_table(fit),
        "The fit to each series. Predictive p is the chance that data replicated from the fit scatter more "
        "than the real data do: near 0 the errors are too small, and near 1 too large.",
        folded=True,
    )


def _refit_blocks(fit: xr.DataTree) -> Iterator[Block]:
    if "retrospective" in fit.children:
        yield Figure(
            "retrospective",
            partial(retrospective, fit),
            PEELS,
            "The history as estimated with each of the last years left out",
            4,
        )
    if "hindcast" in fit.children:
        yield Figure(
            "hindcast",
            partial(hindcast, fit),
            "Observations forecast from the fit that ends a year earlier, with 90% intervals. MASE below 1 "
            "means smaller errors than guessing the last observation again.",
            "One-year-ahead forecasts of each series, against what was observed",
            fit["hindcast"].sizes["series"],
        )
    if "comparison" in fit.children:
        table = fit["comparison"].to_dataset().to_dataframe().reset_index()
        table["converged"] = np.where(table["converged"], "yes", "NO")
        yield Table(
            "growth-forms",
            table.rename(columns={"log_score": "log score less the best", "log_score_se": "its error"}),
            f"The growth forms, scored on year-ahead forecasts of {fit['comparison'].attrs['years']} years. "
            "Each gives its weight's share of the draws. A gap within two errors does not tell forms apart.",
            percent=["weight"],
        )


def diagnostic_blocks(fit: xr.DataTree) -> list[Block]:
    priors = _prior_blocks(fit) if "prior_predictive" in fit.children else ()
    return [*priors, *(_data_blocks(fit) if series_names(fit) else ()), *_refit_blocks(fit)]
