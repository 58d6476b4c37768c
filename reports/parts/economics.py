"""The report's sections on fitted demand and cost."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from gadus.reports.blocks import Block, Figure, Section, Table
from gadus.reports.numbers import amount, with_interval
from gadus.reports.parts.common import influence_table
from gadus.reports.parts.row_means import about_means, shown_level, shown_rows
from gadus.reports.style import BLUE, GREY, INK, legend, with_unit, year_axis


def group(fit: xr.DataTree, name: str) -> xr.Dataset:
    return fit.children[name].to_dataset()


def is_fitted(fit: xr.DataTree, part: str) -> bool:
    return f"{part}_rows" in fit.children


def quantile_band(ax: Axes, x: xr.DataArray, levels: xr.DataArray, *, label: str) -> None:
    """The median with its central 50% and 90%, from five saved quantiles."""
    ax.fill_between(x, levels[0], levels[4], color=BLUE, alpha=0.15, linewidth=0)
    ax.fill_between(x, levels[1], levels[3], color=BLUE, alpha=0.22, linewidth=0)
    ax.plot(x, levels[2], color=BLUE, label=label)


def interval(draws: xr.DataArray) -> str:
    """The median with its central 90%."""
    return with_interval(
        dict(zip(("low", "median", "high"), np.quantile(draws, [0.05, 0.5, 0.95]), strict=True))
    )


def caution(fit: xr.DataTree) -> list[Block]:
    return (
        [] if fit.attrs.get("converged", 1) else ["The fit did not converge: do not rely on these figures."]
    )


def _topic(part: str) -> str:
    """Demand or cost. In a study of several stocks, a part's name begins with its stock's role."""
    return part.rpartition("_")[2]


def _slug(part: str, name: str) -> str:
    return f"{part.replace('_', '-')}-{name}"


def _observed_label(fit: xr.DataTree, part: str) -> str:
    about, unit = group(fit, f"{part}_rows").attrs, fit.attrs.get("unit", "")
    name = about.get("observed", f"price per {unit or 'unit of catch'}")
    in_money = name == "cost" or (_topic(part) == "demand" and fit.attrs.get("money_stated"))
    currency = fit.attrs.get("money_unit", "") if in_money else ""
    return with_unit(name[0].upper() + name[1:], ", ".join(filter(None, (currency, about["money"]))))


def _are_means(rows: xr.Dataset) -> bool:
    """Whether each point is of several of the model's rows."""
    return "means_by" in rows.attrs and not rows.attrs["summed"]


def _points(label: str, rows: xr.Dataset) -> str:
    return f"{label} (means)" if _are_means(rows) else label


def demand_curve(fit: xr.DataTree, part: str, ax: Axes) -> None:
    rows, curve = shown_rows(fit, part), group(fit, f"{part}_curve")
    quantile_band(ax, curve[f"{part}_catch"], curve["curve"], label="Fitted demand")
    if not np.allclose(rows["observed"], rows["adjusted"]):
        ax.plot(
            rows["quantity"], rows["observed"], "x", color=GREY, alpha=0.6, label=_points("Observed", rows)
        )
    adjusted = _points("Adjusted" if len(ax.lines) > 1 else "Observed", rows)
    highest = float(curve["curve"][2].max())
    if rows["time"].size:
        ax.plot(rows["quantity"], rows["adjusted"], "o", color=INK, markersize=3, label=adjusted)
        highest = float(max(rows["observed"].max(), rows["adjusted"].max()))
    ax.set_ylim(0, min(1.05 * max(highest, float(curve["curve"].max())), 2 * highest))
    ax.set(xlabel=with_unit("Catch", fit.attrs.get("unit", "")), ylabel=_observed_label(fit, part))
    ax.locator_params(axis="x", nbins=5)
    legend(ax)


def cost_curve(fit: xr.DataTree, part: str, ax: Axes) -> None:
    rows, curve = shown_rows(fit, part), group(fit, f"{part}_curve")
    quantile_band(ax, curve[f"{part}_stock"], curve["curve"], label="Fitted")
    if rows["time"].size:
        ax.plot(
            rows["stock"],
            rows["adjusted"],
            "o",
            color=INK,
            markersize=3,
            label=_points("Observed, adjusted", rows),
        )
    ax.set(xlabel="Biomass over its mean", ylabel=_observed_label(fit, part), ylim=(0, None))
    legend(ax)


def _time_axis(ax: Axes, rows: xr.Dataset) -> None:
    if rows.attrs.get("dated", 1):
        year_axis(ax)
    else:
        ax.set_xlabel("Group of rows, from the smallest catches" if "means_by" in rows.attrs else "Row")
        ax.locator_params(axis="x", integer=True)


def predictive(ax: Axes, rows: xr.Dataset) -> None:
    """Observations, one for each time, beside their predictive intervals."""
    rows = rows.sortby("time")
    quantile_band(ax, rows["time"], rows["predicted"], label="Predicted")
    ax.plot(rows["time"], rows["observed"], "o", color=INK, markersize=3, label=_points("Observed", rows))
    ax.set_ylim(0, None)
    _time_axis(ax, rows)
    legend(ax)


def fitted_rows(fit: xr.DataTree, part: str, ax: Axes) -> None:
    predictive(ax, shown_rows(fit, part))
    ax.set_ylabel(_observed_label(fit, part))


def level(fit: xr.DataTree, part: str, ax: Axes) -> None:
    drift = shown_level(fit, part)
    quantile_band(ax, drift[f"{part}_time"], drift["level"], label="Level")
    ax.axhline(1, color=GREY, linewidth=0.8)
    ax.set(ylabel=f"Level of {_topic(part)}, over the last", ylim=(0, None))
    _time_axis(ax, group(fit, f"{part}_rows"))


def _shared_blocks(fit: xr.DataTree, part: str) -> list[Block]:
    blocks, rows = list[Block](), shown_rows(fit, part)
    if rows["time"].size:
        caption = "Each observation with the central 50% and 90% of what the model predicts for it."
        caption += _about_points(fit, part)
        if _are_means(rows):
            caption = (
                f"{about_means(rows)} The bands are the central 50% and 90% of what the model predicts for "
                "one typical row, so they are wider than the scatter of the means."
            )
        alt = f"Observations and predictions of the {_topic(part)} model"
        blocks.append(Figure(_slug(part, "fit"), partial(fitted_rows, fit, part), caption, alt))
    if f"{part}_level" in fit.children and shown_level(fit, part)["level"].size:
        caption = (
            f"How {_topic(part)} has shifted for reasons outside the model. Advice holds the last level."
        )
        blocks.append(
            Figure(
                _slug(part, "level"),
                partial(level, fit, part),
                caption,
                f"The level of {_topic(part)} over time",
            )
        )
    if f"{part}_effect" in group(fit, "posterior").data_vars:
        effects = group(fit, "posterior")[f"{part}_effect"]
        levels = effects.quantile([0.5, 0.05, 0.95], ("chain", "draw")).values
        columns = {"Covariate": effects[f"{part}_covariate"].values} | dict(
            zip(("Median", "5%", "95%"), levels, strict=True)
        )
        caption = (
            "The change in the logarithm for one unit of each covariate. Advice holds them at their means."
        )
        blocks.append(Table(_slug(part, "covariates"), pd.DataFrame(columns), caption))
    return [*blocks, influence_table(fit, part)]


def _about_points(fit: xr.DataTree, part: str) -> str:
    return f" {about_means(shown_rows(fit, part))}".rstrip()


def _catch(fit: xr.DataTree, part: str) -> str:
    return amount(group(fit, f"{part}_curve").attrs["catch"], fit.attrs.get("unit", ""))


def _demand(fit: xr.DataTree, part: str) -> list[Block]:
    rows = group(fit, f"{part}_rows")
    low, median, high = group(fit, f"{part}_curve").attrs["flexibility"]
    slope = (
        f"At a catch of {_catch(fit, part)}, landing 1% more lowers the price by {median:.2f}% "
        f"(90% interval {low:.2f} to {high:.2f})."
    )
    if rows.attrs["instruments"]:
        cause = (
            "The slope comes from the changes in quantity that the instruments "
            f"({rows.attrs['instruments']}) "
            "explain, so the curve may be steeper than the points suggest."
        )
    else:
        cause = (
            "Quantity is taken as set apart from the price, as under a quota. If boats land more when "
            "prices are "
            "high, the true curve is steeper: name instruments to allow for that."
        )
    opening = f"The {fit.attrs[f'{part}_form']} form is fitted to {rows.sizes[f'{part}_row']} prices."
    curve = Figure(
        _slug(part, "curve"),
        partial(demand_curve, fit, part),
        "Price against catch, with its central 50% and 90%. Adjusted prices are moved to the last level "
        "and to "
        "the covariates' means. A drifting level draws them close to the curve, so judge it by its band."
        + _about_points(fit, part),
        "The fitted demand curve with the prices",
    )
    text = f"{opening} {slope} {cause}" if high > 0 or low < 0 else opening
    return [text, curve]


def _cost(fit: xr.DataTree, part: str) -> list[Block]:
    rows, posterior = group(fit, f"{part}_rows"), group(fit, "posterior")
    text = (
        f"The {fit.attrs[f'{part}_form']} form is fitted to {rows.sizes[f'{part}_row']} rows of "
        f"{rows.attrs['observed']}, "
        "on the fitted stock and with its uncertainty."
    )
    if (share := rows.attrs.get("share", 1)) < 1:
        text += f" The catch here is the fleet's own, and advice gives it {share:.0%} of the whole."
    if f"{part}_per_effort" in posterior.data_vars:
        text += f" The cost per unit of effort is stated: {interval(posterior[f'{part}_per_effort'])}."
    if fit.attrs[f"{part}_form"] == "power":
        text += (
            f" Cost rises with the catch to the power {interval(posterior[f'{part}_harvest_power'])}, and "
            "falls with "
            f"the stock to the power {interval(posterior[f'{part}_stock_power'])}."
        )
    if posterior[f"{part}_trend"].any():
        text += f" Its trend, in percent a year, is {interval(100 * posterior[f'{part}_trend'])}."
    curve = Figure(
        _slug(part, "curve"),
        partial(cost_curve, fit, part),
        f"What it takes to catch {_catch(fit, part)} from stocks of different sizes, with its central "
        "50% and "
        "90%. The observations are moved to that catch and to the last level." + _about_points(fit, part),
        "The fitted cost against the stock",
    )
    return [text, curve]


def fitted_parts(fit: xr.DataTree) -> list[str]:
    parts = (name.removesuffix("_rows") for name in fit.children if name.endswith("_rows"))
    return [part for part in parts if _topic(part) in ("demand", "cost")]


def sections(fit: xr.DataTree) -> list[Section]:
    """A section for each demand and cost that was fitted."""
    found = []
    for part in fitted_parts(fit):
        role, _, topic = part.rpartition("_")
        title = topic.capitalize() + f" for {fit.attrs.get(f'{role}_name')}" * bool(role)
        own = (_demand if topic == "demand" else _cost)(fit, part)
        found.append(Section(title, [*caution(fit), *own, *_shared_blocks(fit, part)]))
    return found
