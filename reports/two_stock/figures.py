"""Figures of a study of two stocks."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgba

from gadus.models.two_stock import ROLES
from gadus.reports import style
from gadus.reports.numbers import capital, rate
from gadus.reports.style import band, fan, legend, short, with_unit, year_axis

PIXELS = 300
MOST_STRATEGIES = 14
_FATES = {
    "both stay": style.SKY,
    "prey lost": style.ORANGE,
    "predator lost": style.PURPLE,
    "both lost": style.GREY,
}


def name_of(result: xr.DataTree, role: str) -> str:
    return short(result.attrs.get(f"{role}_name", role))


def _label(result: xr.DataTree, role: str, what: str) -> str:
    return with_unit(capital(f"{name_of(result, role)} {what}"), result.attrs.get("unit", ""))


def rates(policy: xr.DataTree) -> list[float]:
    return policy.to_dataset()["discount"].values.tolist()


def plug_in(policy: xr.DataTree, discount: float | None = None) -> xr.Dataset:
    """The solution at the posterior medians, at one discount rate: by default the first."""
    solved = policy.children["plug_in"].to_dataset(inherit=False).assign_coords(discount=rates(policy))
    solved = solved.rename(prey_stock="prey", predator_stock="predator")
    return solved.isel(discount=0) if discount is None else solved.sel(discount=discount)


def _plane(ax: Axes, policy: xr.DataTree, field: xr.DataArray, **look: Any) -> Any:
    """A field over (prey, predator), each pixel from its nearest node."""
    tops = [float(field[role][-1]) for role in ROLES]
    centres = {role: (np.arange(PIXELS) + 0.5) * top / PIXELS for role, top in zip(ROLES, tops, strict=True)}
    pixels = field.sel(centres, method="nearest").transpose("predator", "prey").values
    ax.set(xlabel=_label(policy, "prey", "stock"), ylabel=_label(policy, "predator", "stock"))
    ax.locator_params(nbins=5)
    extent = (0, tops[0], 0, tops[1])
    return ax.imshow(pixels, origin="lower", extent=extent, aspect="auto", interpolation="nearest", **look)


def _surface(ax: Axes, policy: xr.DataTree, field: xr.DataArray, title: str, label: str, **look: Any) -> None:
    image = _plane(ax, policy, field, cmap=style.COLOUR_MAP, **look)
    bar = ax.figure.colorbar(image, ax=ax, label=label)
    bar.outline.set_visible(False)
    style.separate_thousands(bar.ax)
    ax.set_title(title)


def surfaces(policy: xr.DataTree, axes: list[Axes], *, discount: float | None = None) -> None:
    """The value, the predator's harvest, and the prey's harvest with and without the ridge."""
    solved = plug_in(policy, discount)
    prey, catch = solved.prey_harvest, _label(policy, "prey", "harvest")
    living = solved.value.isel(predator=slice(1, None))
    value = with_unit(f"Discounted {policy.attrs['objective']}", policy.attrs["money_unit"])
    value = "Discounted yield utility" if policy.attrs["objective"] == "yield" else value
    title = f"Value, at a discount rate of {rate(float(solved.discount))}"
    _surface(axes[0], policy, solved.value, title, value, vmin=float(living.quantile(0.1)))
    predator = _label(policy, "predator", "harvest")
    _surface(axes[1], policy, solved.predator_harvest, "Optimal rule for the predator", predator, vmin=0)
    scale = {"vmin": 0, "vmax": float(prey.max()) or 1.0}
    _surface(axes[2], policy, prey, "Optimal rule for the prey", catch, **scale)
    _surface(axes[3], policy, prey.where(~solved.ridge, 0), "The same without the ridge", catch, **scale)


def fates(solved: xr.Dataset) -> Any:
    """For each equilibrium, its place in `_FATES`."""
    return (solved.equilibrium_prey == 0).values + 2 * (solved.equilibrium_predator == 0).values


def phase_portrait(policy: xr.DataTree, ax: Axes, *, discount: float | None = None) -> None:
    solved = plug_in(policy, discount)
    fate = solved.basin.copy(data=np.append(fates(solved), 3)[solved.basin.values])
    colours = [to_rgba(colour, 0.35) for colour in _FATES.values()]
    image = _plane(ax, policy, fate, cmap=ListedColormap(colours), vmin=0, vmax=3)
    for number, label in enumerate(_FATES):
        if (image.get_array() == number).mean() > 0.01:
            ax.fill([], [], color=colours[number], linewidth=0, label=label.capitalize())
    for x, y in solved.portrait.values:
        ax.plot(x, y, color=style.INK, linewidth=0.7)
        ax.plot(x[0], y[0], ".", color=style.INK, ms=4)
    ends = solved.equilibrium_prey, solved.equilibrium_predator
    ax.plot(
        *ends, "o", mfc="white", mec=style.RED, mew=1.8, ms=7, clip_on=False, zorder=5, label="Equilibrium"
    )
    ax.set(xlim=image.get_extent()[:2], ylim=image.get_extent()[2:])
    ax.set_title(f"Optimal paths, at a discount rate of {rate(float(solved.discount))}")
    legend(ax)


def prey_loss(policy: xr.DataTree, ax: Axes, *, discount: float | None = None) -> None:
    cube = policy.to_dataset()
    cube = cube.isel(discount=0) if discount is None else cube.sel(discount=discount)
    title = f"Losing the prey, at a discount rate of {rate(float(cube.discount))}"
    _surface(ax, policy, cube.p_loses_prey, title, "Probability", vmin=0, vmax=1)
    today = [float(cube[f"path_{role}"].isel(time=0).median()) for role in ROLES]
    ax.plot(*today, "o", mfc="white", mec=style.RED, mew=1.8, ms=7)


def optimal_paths(policy: xr.DataTree, axes: list[Axes]) -> None:
    cube = policy.to_dataset()
    for ax, role in zip(axes, ROLES, strict=True):
        for discount, colour in zip(cube.discount.values[:3], style.COLOURS, strict=False):
            paths = cube[f"path_{role}"].sel(discount=discount)
            band(ax, cube.time.values, paths, colour=colour, label=f"Discount rate {rate(discount)}")
        ax.set(xlabel="Years from today", ylabel=_label(policy, role, "stock"), ylim=(0, None))
        legend(ax)


def hindcast(evaluation: xr.DataTree, axes: list[Axes]) -> None:
    past = evaluation["hindcast"].to_dataset()
    for ax, role in zip(axes, ROLES, strict=True):
        years, real = past["past_year"].values, past[f"{role}_real"]
        fan(ax, years, past[f"{role}_biomass"].values, label="Test bed")
        ax.plot(years, real, "o-", color=style.INK, ms=2.5, linewidth=0.8, label="Real stock")
        ax.set(ylabel=_label(evaluation, role, "stock"), ylim=(0, None))
        year_axis(ax)
        legend(ax)


def advised_prey(evaluation: xr.DataTree, axes: list[Axes]) -> None:
    facts = evaluation.attrs
    fans = evaluation["fans"].to_dataset().sel(variant=facts["advice_variant"])
    for ax, record, what in zip(axes, ("prey_biomass", "prey_catch"), ("stock", "catch"), strict=True):
        fan(ax, fans.year, fans[record], label="Under the advice")
        ax.set(ylabel=_label(evaluation, "prey", what), ylim=(0, None))
        year_axis(ax)
    if "advice_prey_collapse" in facts:
        axes[0].axhline(facts["advice_prey_collapse"], color=style.RED, linestyle=":", label="Collapse")
    for ax in axes:
        legend(ax)


def long_run(evaluation: xr.DataTree, record: str) -> tuple[xr.DataArray, xr.DataArray]:
    """A record's mean, and its sd over years and draws together, by (scenario, variant)."""
    summary = evaluation.children["summary"].to_dataset(inherit=False)
    summary = summary if "scenario" in summary.dims else summary.expand_dims("scenario")
    level, swing = (summary.sel(metric=f"long_run_{record}{end}", drop=True) for end in ("", "_sd"))
    sd = (level["sd"] ** 2 + swing["mean"] ** 2 + swing["sd"] ** 2) ** 0.5
    return level["mean"].transpose("scenario", "variant"), sd.transpose("scenario", "variant")


def scenario_names(evaluation: xr.DataTree) -> list[str]:
    return evaluation.coords["scenario"].values.tolist() if "scenario" in evaluation.coords else ["base"]


def strategies(evaluation: xr.DataTree, axes: list[Axes]) -> None:
    """Long-run TACs and stocks, each with its sd."""
    scenarios = scenario_names(evaluation)[: len(style.COLOURS)]
    shown = [("tac", "predator", "TAC"), ("predator_biomass", "predator", "stock")]
    shown += [("prey_tac", "prey", "TAC"), ("prey_biomass", "prey", "stock")]
    for ax, (record, role, what) in zip(axes, shown, strict=True):
        mean, sd = (values.isel(variant=slice(MOST_STRATEGIES)) for values in long_run(evaluation, record))
        places = np.arange(mean.sizes["variant"])
        for s, (scenario, colour) in enumerate(zip(scenarios, style.COLOURS, strict=False)):
            at = places + 0.7 * (s + 0.5) / len(scenarios) - 0.35
            ax.vlines(at, np.maximum(mean[s] - sd[s], 0), mean[s] + sd[s], colour, linewidth=0.8, alpha=0.7)
            ax.plot(
                at, mean[s], "osD^vP<>"[s], color=colour, ms=3.5, clip_on=False, label=short(scenario, 26)
            )
        labels = [short(name, 16) for name in mean.variant.values]
        ax.set_xticks(places, labels, rotation=35, ha="right", rotation_mode="anchor")
        ax.set(ylabel=_label(evaluation, role, what), ylim=(0, None))
        if len(scenarios) > 1:
            legend(ax, columns=2)
