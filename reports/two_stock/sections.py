"""The report sections of a study of two stocks."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.reports.blocks import Block, Figure, Listing, Section, Stages, Table
from gadus.reports.common import economic_yield
from gadus.reports.common.outline import DIAGNOSTICS, UNCERTAINTY
from gadus.reports.common.rules import base_summary
from gadus.reports.common.sheet import BANDS
from gadus.reports.numbers import number, percent, rate
from gadus.reports.parts.sections import part_sections
from gadus.reports.style import COLOURS, with_unit
from gadus.reports.two_stock import figures
from gadus.reports.two_stock.bayes import bayes_blocks, regret_blocks
from gadus.reports.two_stock.diagnostics import diagnostic_blocks
from gadus.reports.two_stock.figures import long_run, name_of, plug_in, rates, scenario_names
from gadus.reports.two_stock.sheet import TwoStockSheet, prey_figure

RATES_SHOWN = 3


def two_stock_sections(stages: Stages) -> list[Section]:
    fit, sheet = stages["fit"], TwoStockSheet(stages)
    sections = [sheet.section()]
    if "observed_data" in fit.children:
        caption = f"The harvest rate of {name_of(fit, 'prey')}: each year's catch over the stock. {BANDS}"
        sections.append(Section("The prey", [sheet.figure("prey-fishing", ["fishing"], caption, 1)]))
        sections.append(Section(DIAGNOSTICS, diagnostic_blocks(fit)))
    if "mey" in fit["posterior"]:
        text = f"The figures are for {fit.attrs['predator_name']}, with its prey at the usual size."
        sections.append(Section(economic_yield.TITLE, [text]))
    sections += part_sections(stages["fit"])
    if "policy" in stages:
        sections.append(Section("The optimal pair of rules", policy_blocks(stages["policy"])))
    if "evaluation" in stages:
        sections.append(Section("Strategies for both stocks", strategy_blocks(stages["evaluation"])))
        sections.append(Section("The Bayes rule", bayes_blocks(stages["evaluation"])))
        sections.append(Section(UNCERTAINTY, regret_blocks(stages["evaluation"])))
    return sections


def _equilibria(policy: xr.DataTree) -> Table:
    rows = []
    for discount in rates(policy):
        solved = plug_in(policy, discount)
        ends = [
            solved[f"equilibrium_{n}"].values
            for n in ("prey", "predator", "prey_harvest", "predator_harvest")
        ]
        for e in np.flatnonzero(ends[0] + ends[1] > 0):
            kind = "point" if solved.settled[e] else "mean of a cycle"
            rows.append((discount, *(end[e] for end in ends), kind, "yes" if solved.reached == e else "no"))
    prey, predator = name_of(policy, "prey"), name_of(policy, "predator")
    columns = [f"Prey ({prey})", f"Predator ({predator})", "Prey harvest", "Predator harvest"]
    frame = pd.DataFrame(rows, columns=["Discount rate", *columns, "Kind", "Reached from today"])
    unit = f", in {policy.attrs['unit']}" if policy.attrs.get("unit") else ""
    caption = f"Where the optimal rules settle, at the median parameters{unit}."
    return Table("equilibria", frame, caption, percent=["Discount rate"])


def _by_rate(
    policy: xr.DataTree, name: str, draw: Any, caption: str, alt: str, panels: int = 1
) -> list[Figure]:
    return [
        Figure(
            f"{name}-{i}",
            partial(draw, policy, discount=discount),
            f"At a discount rate of {rate(discount)}. {caption}",
            alt,
            panels,
        )
        for i, discount in enumerate(rates(policy)[:RATES_SHOWN], start=1)
    ]


def _at_the_medians(policy: xr.DataTree) -> list[Block]:
    prey, predator = name_of(policy, "prey"), name_of(policy, "predator")
    surfaces = (
        f"Value and harvests at the median parameters. Where the {prey} is lost anyway it may pay to fish it "
        f"out, which makes a ridge in its harvest. A peak in the {predator} harvest beside it is a "
        f"rescue of the {prey}."
    )
    portrait = "Paths from the dots under the optimal rules. Colour shows how each pair of stocks ends."
    return [
        *_by_rate(
            policy,
            "surfaces",
            figures.surfaces,
            surfaces,
            "Maps of value and harvests over the two stocks.",
            4,
        ),
        *_by_rate(
            policy,
            "phase-portrait",
            figures.phase_portrait,
            portrait,
            "Paths in the plane of the two stocks.",
        ),
        _equilibria(policy),
    ]


def _over_the_draws(policy: xr.DataTree) -> list[Block]:
    prey = name_of(policy, "prey")
    lost = (
        f"{percent(float(p))} at a rate of {rate(float(p.discount))}"
        for p in policy.to_dataset()["p_prey_lost"]
    )
    loss = f"The share of draws whose optimal path loses the {prey}, from each start. The ring is today."
    paths = f"Each draw's optimal path from today, without noise. {BANDS}"
    return [
        f"The rules were also solved for each of {policy.sizes['draw']} draws. The probability that the "
        f"optimal policy loses the {prey} from today's stocks is {' and '.join(lost)}. Each draw's rules "
        "know its parameters, so they are a bound and not advice.",
        *_by_rate(
            policy, "prey-loss", figures.prey_loss, loss, "A map of the probability of losing the prey."
        ),
        Figure("optimal-paths", partial(figures.optimal_paths, policy), paths, "Fans of both stocks.", 2),
    ]


def policy_blocks(policy: xr.DataTree) -> list[Block]:
    blocks = _at_the_medians(policy) if "portrait" in policy["plug_in"] else []
    if len(rates(policy)) > RATES_SHOWN:
        blocks.append(f"The figures are for the first {RATES_SHOWN} discount rates. policy.nc has them all.")
    return blocks + (_over_the_draws(policy) if policy.sizes["draw"] > 1 else [])


def strategy_table(evaluation: xr.DataTree) -> Table:
    prey, predator = name_of(evaluation, "prey"), name_of(evaluation, "predator")
    records = {
        "tac": "Predator TAC",
        "predator_biomass": "Predator stock",
        "prey_tac": "Prey TAC",
        "prey_biomass": "Prey stock",
    }
    variants = evaluation["summary"].dataset["variant"].values
    keys = pd.MultiIndex.from_product([scenario_names(evaluation), variants], names=["Scenario", "Strategy"])
    frame, shown = keys.to_frame(index=False), keys.to_frame(index=False)
    for record, title in records.items():
        mean, sd = (values.values.ravel() for values in long_run(evaluation, record))
        frame[f"{title} mean"], frame[f"{title} sd"] = mean, sd
        decimals = max(0, 2 - int(np.floor(np.log10(mean.max() or 1))))
        shown[title] = [
            f"{number(m, decimals=decimals)} ± {number(s, decimals=decimals)}"
            for m, s in zip(mean, sd, strict=True)
        ]
    collapsed = evaluation["summary"]["mean"].sel(metric="prey_collapse_share").transpose(..., "variant")
    frame["Prey collapsed"] = collapsed.values.ravel()
    shown["Prey collapsed"] = [percent(share) for share in frame["Prey collapsed"]]
    unit = f", in {evaluation.attrs['unit']}" if evaluation.attrs.get("unit") else ""
    caption = (
        f"Long-run mean ± standard deviation for {predator} and its prey, {prey}{unit}, over the draws "
        "and the last two thirds of the years; and the share of all years with the prey collapsed."
    )
    return Table(
        "strategies",
        frame,
        caption,
        ["Prey collapsed"],
        shown=shown,
        by="Scenario" if len(frame) > len(variants) else "",
    )


def hindcast_figure(evaluation: xr.DataTree, given: str = "") -> Figure:
    """`given` says what the test bed was told of the past."""
    past = evaluation["hindcast"].attrs
    given = given or f"Real {past['driver']}; {past['recruitment']} recruits"
    caption = f"{given}. The test bed starts from the first year's stocks, and is never corrected. {BANDS}"
    for role in (role for role in ("predator", "prey") if f"{role}_covered" in past):
        close, covered = past[f"{role}_close"], past[f"{role}_covered"]
        caption += (
            f" For {name_of(evaluation, role)}, the median is within a factor of 1.5 of the real stock in "
            f"{close:.0%} of years, and the 90% band holds it in {covered:.0%}."
        )
    alt = "Fans of both simulated stocks over the past, with the real stocks on them."
    return Figure(f"hindcast-{past['recruitment']}", partial(figures.hindcast, evaluation), caption, alt, 2)


def _risks(evaluation: xr.DataTree) -> Table:
    summary, facts = base_summary(evaluation), evaluation.attrs
    prey, predator = name_of(evaluation, "prey"), name_of(evaluation, "predator")
    means, unit = summary["mean"], facts.get("unit", "")
    risks = {
        f"Predator ({predator}): Prob3": summary["prob3"].values,
        f"Prey ({prey}): years collapsed": means.sel(metric="prey_collapse_share").values,
    }
    tacs = {
        with_unit(f"First {role} TAC", unit): means.sel(metric=metric).values
        for role, metric in {"predator": "first_tac", "prey": "first_prey_tac"}.items()
    }
    names = [name + " (advised)" * (name == facts["advice_variant"]) for name in summary["variant"].values]
    caption = (
        f"The risk to both stocks under each strategy, in the {facts['world']}. Prob3 is the chance that "
        f"{predator} is below Blim in the worst year."
    )
    frame = pd.DataFrame({"Strategy": names} | tacs | risks)
    return Table("risks", frame, caption, percent=list(risks), folded=len(frame) > 30)


def strategy_blocks(evaluation: xr.DataTree) -> list[Block]:
    where = (
        "a test bed that the rules do not know: the predator by age, with cannibalism and growth that "
        "depends on the prey, and a prey that dies after spawning. Its Blim and Bmsy are spawning stocks"
        if evaluation.attrs["world"] == "test bed"
        else "the two-stock biomass model, over the draws of its parameters"
    )
    caption = "Long-run means, with one standard deviation either side."
    if evaluation["summary"].sizes["variant"] > figures.MOST_STRATEGIES or len(
        scenario_names(evaluation)
    ) > len(COLOURS):
        caption += f" At most {figures.MOST_STRATEGIES} strategies and {len(COLOURS)} scenarios are drawn."
    alt = "TACs and stocks of predator and prey under each strategy and scenario."
    blocks: list[Block] = [
        f"A strategy is a rule for each stock. Strategies are judged in {where}.",
        _risks(evaluation),
        prey_figure(evaluation),
        Figure("strategies", partial(figures.strategies, evaluation), caption, alt, 4),
        strategy_table(evaluation),
    ]
    if "testbed" in evaluation.attrs:
        blocks = [
            *blocks,
            Listing("The test bed, as estimated from the assessment", evaluation.attrs["testbed"]),
        ]
    return [*blocks, hindcast_figure(evaluation)] if "hindcast" in evaluation.children else blocks
