"""Checks on how a study's demand and cost are used. They read saved stages, and so serve every kind."""

import json
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from gadus.core.checks import Check

FAR = 1.5
"""A catch or stock is far outside the data if it passes their range by this factor."""
PLAUSIBLE_COST = 0.005, 5.0
"""Cost over revenue. Outside this range the two are probably in different money."""
_REMEDY = (
    "Money there rests on the form and the priors: try other forms. If the data are one fleet's, give its "
    "share."
)


def _fitted(fit: xr.DataTree) -> Iterator[tuple[str, str, xr.Dataset]]:
    """Each fitted part: the prefix of its stock, if there are several, "demand" or "cost", and its rows."""
    for name, rows in fit.children.items():
        for topic in ("demand", "cost"):
            if name.endswith(f"{topic}_rows"):
                yield name.removesuffix(f"{topic}_rows"), topic, rows.to_dataset()


def _outside(what: str, value: float, seen: xr.DataArray) -> list[str]:
    low, high = value / float(seen.min()), value / float(seen.max())
    if high > FAR:
        return [f"{what} is {high:.2g} times the largest"]
    return [f"{what} is {low:.2g} times the smallest"] if 0 < low < 1 / FAR else []


def _range_check(
    fit: xr.DataTree, stock: str, topic: str, rows: xr.Dataset, user: str, points: Mapping[str, float]
) -> Check:
    """`points` has catches of the whole stock, and stocks over their mean, under their descriptions."""
    share, findings = rows.attrs.get("share", 1.0) if topic == "cost" else 1.0, []
    for what, value in points.items():
        is_stock = what.endswith("stock")
        if not is_stock:
            findings += _outside(what, share * value, rows["quantity"])
        elif topic == "cost":
            findings += _outside(what, value, rows["stock"])
    subject = ("price" if topic == "demand" else "cost") + f" for {fit.attrs.get(f'{stock}name')}" * bool(
        stock
    )
    finding = f"{user} keeps {subject} near the range of its data."
    if findings:
        finding = f"{user} takes {subject} far outside its data: {', and '.join(findings)} in them."
    name = f"{user} within the data ({stock.replace('_', ' ')}{topic})"
    return Check(name, "warn" if findings else "pass", finding, _REMEDY)


def advice_checks(fit: xr.DataTree, evaluation: xr.DataTree) -> Iterator[Check]:
    """Whether the advice takes fitted price or cost far outside their data, now or in the last year."""
    for stock, topic, rows in _fitted(fit):
        paths = evaluation["fans"].to_dataset().sel(variant=evaluation.attrs["advice_variant"], quantile=0.5)
        own = stock if f"{stock}catch" in paths else ""  # the loop's own stock has records with no prefix
        sizes = paths[f"{stock}biomass" if f"{stock}biomass" in paths else "biomass"].values
        latest = rows.attrs.get("latest_stock", np.nan)
        points = {
            "the advised catch": evaluation.attrs[f"advice_{own}tac"],
            "the long-run catch": float(paths[f"{own}catch"][-1]),
            "today's stock": latest,
            "the long-run stock": latest * sizes[-1] / sizes[0],
        }
        yield _range_check(fit, stock, topic, rows, "The advice", points)


def yield_checks(fit: xr.DataTree) -> Iterator[Check]:
    """On the maximum economic yield, if the posterior has one."""
    if "posterior" not in fit.children or "mey_profit" not in fit["posterior"].data_vars:
        return
    posterior = fit["posterior"].to_dataset()
    if failed := int((~np.isfinite(posterior["mey_profit"])).sum()):
        finding = (
            f"Profit is not a number in {failed} of {posterior['mey_profit'].size} draws. The intervals of "
            "maximum economic yield leave them out."
        )
        yield Check("Maximum economic yield", "warn", finding, "Check the forms of demand and cost.")
    for stock, topic, rows in _fitted(fit):
        if stock != "prey_":
            points = {"its catch": float(posterior["mey"].median())}
            if "b_over_bmey" in posterior and "last_fished_stock" in rows.attrs:
                points["its stock"] = rows.attrs["last_fished_stock"] / float(
                    posterior["b_over_bmey"].median()
                )
            yield _range_check(fit, stock, topic, rows, "Maximum economic yield", points)


def money_checks(fit: xr.DataTree) -> Iterator[Check]:
    """Whether observed costs and revenues are of one size."""
    parts = {(stock, topic): rows for stock, topic, rows in _fitted(fit)}
    for (stock, topic), costs in parts.items():
        if topic == "cost" and (prices := parts.get((stock, "demand"))) is not None:
            rate = fit["posterior"].to_dataset().get(f"{stock}cost_per_effort", 1.0)
            per_catch = np.median(rate) * np.median(costs["adjusted"]) / np.median(costs["quantity"])
            ratio = float(per_catch / np.median(prices["adjusted"]))
            fine = PLAUSIBLE_COST[0] <= ratio <= PLAUSIBLE_COST[1]
            whose = f" for {fit.attrs.get(f'{stock}name')}" * bool(stock)
            yield Check(
                f"Cost against revenue{f' ({stock[:-1]})' * bool(stock)}",
                "pass" if fine else "warn",
                f"In the data{whose}, cost is typically {ratio:.2g} times revenue."
                + " They may be in different money." * (not fine),
                "Price times catch must be in the same money as cost. State the units in the headers.",
                "caution",
            )


_LIMITS = {"overfishing": "the chance of overfishing", "rise": "rises"}


def bearing_checks(fit: xr.DataTree, policy: xr.DataTree, evaluation: xr.DataTree) -> Iterator[Check]:
    fitted = [
        part for part in ("demand", "cost") if any(str(key).endswith(f"{part}_rows") for key in fit.children)
    ]
    objective = json.loads(policy.attrs.get("resolved", "{}")).get("policy", {}).get("objective")
    objective = policy.attrs.get("objective", objective)
    unused = [part for part in fitted if objective == "yield" or (objective, part) == ("revenue", "cost")]
    if unused:
        finding = (
            f"The fit of {' and '.join(unused)} does not bear on the advice, because the objective is "
            f"{objective}. It gives only the figures in money."
        )
        yield Check("Economics and the advice", "warn", finding, "Leave out [policy] objective.")
    if (used := [part for part in fitted if part not in unused]) and (
        limit := _LIMITS.get(evaluation.attrs.get("advice_held_by", ""))
    ):
        finding = (
            f"The fit of {' and '.join(used)} does not bear on this year's TAC, which the limit on {limit} "
            "sets. It bears on the pure optimum, and on any year in which that is the lower."
        )
        yield Check("Economics and this year's TAC", "warn", finding)
