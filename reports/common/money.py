"""What the advice earns, and for whom: on the sheet, by year, and at other prices and costs."""

import tomllib
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.reports.blocks import Block, Figure, Section, Stages, Table
from gadus.reports.common.rules import base_summary, standard_rules
from gadus.reports.numbers import amount, listed, number, with_interval
from gadus.reports.style import BLUE, GREY, as_list, fan, with_unit, year_axis

TITLE = "Economics of the advice"
_COLUMNS = {
    "tac": "TAC",
    "catch": "Catch",
    "price": "Price",
    "effort": "Effort",
    "revenue": "Revenue",
    "profit": "Profit",
    "consumer_surplus": "Consumers' surplus",
    "quota_price": "Quota price",
}
_SET_BY = {
    "optimum": "the optimum",
    "overfishing": "overfishing",
    "risk": "risk",
    "rise": "the bound on rises",
}


def _advised_fans(evaluation: xr.DataTree) -> xr.Dataset:
    """Where the median catch is 0, nothing has a price."""
    fans = evaluation["fans"].to_dataset().sel(variant=evaluation.attrs["advice_variant"])
    fished = fans["catch"].sel(quantile=0.5, drop=True) > 0
    return fans.assign({name: fans[name].where(fished) for name in ("price", "quota_price") if name in fans})


def _levels(values: xr.DataArray) -> dict[str, float | None]:
    found = values.sel(quantile=[0.5, 0.05, 0.95]).values
    return {
        key: x if np.isfinite(x) else None for key, x in zip(("median", "low", "high"), found, strict=True)
    }


def _whose(stages: Stages, earners: str) -> str:
    if (share := stages["fit"].attrs.get("share")) is None:
        return f" of {earners}" * bool(earners)
    return (
        f" of {earners}, each for the share of the catch that the study gives,"
        if earners
        else f" of the fleet with {share:.0%} of the catch"
    )


def _goal(evaluation: xr.DataTree, surplus: float, unit: str) -> str:
    """For a fishery whose catch moves its price."""
    objective = tomllib.loads(evaluation.attrs["study"])["policy"].get("objective")
    pursued = {
        "surplus": "The optimal rules pursue that sum.",
        "profit": "The optimal rules pursue profit alone, as a sole owner would, who holds back catch to "
        'keep the price up. For the gain to society, set [policy] objective = "surplus".',
    }
    other = f"The optimal rules pursue {str(objective or 'their own objective').replace('-', ' ')}."
    return (
        f" With the consumers' surplus added it is {amount(surplus, unit)}. {pursued.get(objective, other)}"
    )


def money_paragraph(stages: Stages, earners: str) -> list[Block]:
    """What the advice is expected to earn, if the study has prices."""
    evaluation = stages["evaluation"]
    summary, facts, fans = base_summary(evaluation), evaluation.attrs, _advised_fans(evaluation)
    earned = next((name for name in ("profit", "revenue") if f"pv_{name}" in summary["metric"]), None)
    if earned is None:
        return []
    values, years = summary.sel(metric=f"pv_{earned}"), fans["year"].values
    advised = values.sel(variant=facts["advice_variant"])
    others = {"status-quo": "if the catch stayed as it is", "optimum": "under the pure optimum"}
    beside = [
        f"{number(float(values['mean'].sel(variant=name)))} {text}"
        for name, text in standard_rules(evaluation, others).items()
        if name != facts["advice_variant"]
    ]
    mean, low = float(advised["mean"]), float(advised["low"])
    spread = f", with a 5% chance of less than {number(low)}" * (number(low) != number(mean))
    unit = facts["money_unit"] if facts["money_stated"] else f"(in units of {facts['money_unit']})"
    span = facts.get("money_span", f"from {years[0]} to {years[-1]}")
    text = (
        f"Money. If the rule is followed {span}, the expected present value of the {earned}"
        f"{_whose(stages, earners)} is {amount(mean, unit)}{spread}."
    ) + f" It is {listed(beside)}." * bool(beside)
    if "pv_surplus" in summary["metric"]:
        surplus = summary["mean"].sel(metric="pv_surplus", variant=facts["advice_variant"])
        text += _goal(evaluation, float(surplus), unit)
    if "quota_price" in fans and (price := _levels(fans["quota_price"].isel(year=0)))["median"] is not None:
        text += (
            f" In {years[0]} quota is worth {with_interval(price)} {fans['quota_price'].attrs['units']}. A "
            "tax of that size on the catch would bring about the same catch."
        )
    return [text]


def _title(fans: xr.Dataset, name: str) -> str:
    unit = fans[name].attrs["units"]
    return with_unit(_COLUMNS[name], "index" if unit == "1" else "" if unit.startswith("as in") else unit)


def yearly_table(evaluation: xr.DataTree, whose: str) -> Table:
    fans = _advised_fans(evaluation)
    frame = pd.DataFrame({"Year": fans["year"].values})
    shown = frame.astype(str)
    for name in filter(fans.__contains__, _COLUMNS):
        title, levels = _title(fans, name), [_levels(year) for year in fans[name].transpose("year", ...)]
        for key, ending in {"median": "", "low": ", 5%", "high": ", 95%"}.items():
            frame[title + ending] = np.array([level[key] for level in levels], dtype=float)
        wide = name in ("tac", "profit", "quota_price")
        shown[title] = [with_interval(level) if wide else number(level["median"]) for level in levels]
    caption = (
        f"The advised rule by year: medians, with 90% intervals in brackets. Revenue and profit are "
        f"those{whose or ' of the whole fishery'}. "
        f"{fans['effort'].attrs['long_name']}. The quota price is the price less the marginal cost, or 0."
    )
    return Table("economics-by-year", frame, caption, shown=shown, left_out="The CSV has every interval.")


def _paths(evaluation: xr.DataTree, names: list[str], axes: Any) -> None:
    fans = _advised_fans(evaluation)
    for name, ax in zip(names, as_list(axes), strict=True):
        fan(ax, fans["year"], fans[name], colour=BLUE)
        ax.axhline(0, color=GREY, linewidth=0.8)
        ax.set(ylabel=_title(fans, name))
        if np.isfinite(top := float(fans[name].sel(quantile=0.75).max())) and top > 0:
            ax.set_ylim(top=min(ax.get_ylim()[1], 2 * top))  # a wide band must not flatten the median
        year_axis(ax)


def cases_table(evaluation: xr.DataTree) -> Table:
    cases = evaluation.children["cases"].to_dataset(inherit=False)
    titles = {
        "case_tac": "Precautionary TAC",
        "case_optimum": "Pure optimum's TAC",
        "case_catch": "Mean catch",
    }
    titles["case_profit"] = "Present profit"
    frame = pd.DataFrame({"Case": cases["case"].values})
    for name in filter(cases.__contains__, titles):
        frame[with_unit(titles[name], cases[name].attrs["units"])] = cases[name].values
    frame["TAC set by"] = [_SET_BY[held] for held in cases["case_held_by"].values]
    caption = (
        "The default advice at other prices, costs and discount rates. The rules are tuned again for each."
    )
    return Table("advice-by-case", frame, caption)


def money_section(stages: Stages) -> Section:
    evaluation, blocks = stages["evaluation"], list[Block]()
    fans = evaluation["fans"].data_vars
    if "price" in fans:
        several = "prey_catch" in fans or "bycatch_catch" in fans
        names = ["profit" if "profit" in fans else "revenue", "price", "effort"]
        names.append("quota_price" if "quota_price" in fans else "catch")
        caption = "The advised rule's money and effort. Bands hold the central 50% and 90%."
        alt = f"{listed([_COLUMNS[name] for name in names])} by year."
        blocks += [
            Figure("economics-by-year", partial(_paths, evaluation, names), caption, alt, 4),
            yearly_table(evaluation, _whose(stages, "all the study's fisheries" * several).rstrip(",")),
        ]
    if "cases" in evaluation.children:
        blocks.append(cases_table(evaluation))
    return Section(TITLE if "price" in fans else "The advice at other discount rates", blocks)
