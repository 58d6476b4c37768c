"""Does each of the four fits reach the rule? Measured on the example `simulated-fishery`.

    python benchmarks/four_parts.py data | spread
    python benchmarks/four_parts.py paths [STUDY]

`data` changes one part's data at a time. `spread` holds one part at its medians. `paths` compares each draw's
feedback rule with its optimal path, without noise, for the example or any age-structured study.
"""

import argparse
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import gadus
from gadus.core.draws import flat_values
from gadus.data import bundled
from gadus.pipeline.stages import prepare
from gadus.policy.age_structured.feedback import feedback_rules
from gadus.policy.age_structured.fishery import ESTIMATED_WEIGHTS, AgeStructuredFishery
from gadus.policy.age_structured.kernels import FISHABLE
from gadus.policy.age_structured.paths import LAST_YEARS, SETTLING, Projection, optimal_paths
from gadus.policy.age_structured.steady import economic_points
from gadus.policy.fleets import Objective, year_weights
from gadus.policy.rules.tables import DrawTable
from gadus.studies.age_structured import fitting

EXAMPLE, STOCK, CATCH = "simulated-fishery", 1500, 200
CHANGES = {
    "as it is": ("catch", 1.0, 0),
    "growth: the same stock gave 25% more catch": ("catch", 1.25, 0),
    "recruitment: the last four year classes at 30%": ("recruits", 0.3, -4),
    "demand: prices 30% higher": ("price", 1.3, 0),
    "cost: costs 30% higher": ("cost", 1.3, 0),
}
"""The column, its factor, and the first row that is changed."""
GROWTH = (*ESTIMATED_WEIGHTS, "selectivity", "natural_mortality_scale", "process_sd")


def changed_study(column: str, factor: float, first: int) -> dict[str, Any]:
    """The example, with prices and costs in a table of their own, so that a change reaches one part alone."""
    table = pd.read_csv(bundled.FOLDER / EXAMPLE / f"{EXAMPLE}.csv")
    stock, money = table.drop(columns=["price", "cost"]), table[["year", "catch", "price", "cost"]].copy()
    changed = stock if column in stock else money
    changed.loc[changed.index[first:], column] *= factor
    return {
        "model": "age-structured",
        "data": {"file": stock},
        "recruitment": {"lag": 3},
        "demand": {"file": money},
        "cost": {"file": money},
    }


def by_data() -> pd.DataFrame:
    rows = {}
    for name, change in CHANGES.items():
        result = gadus.evaluate(changed_study(*change), bayes={"information": False}, progress=False)
        rules = result.policy.to_dataset().isel(discount=0)
        rows[name] = {
            f"harvest at {STOCK}": float(rules["harvest"].interp(biomass=STOCK).median()),
            "target stock": float(rules["target_biomass"].median()),
            "harvest there": float(rules["target_harvest"].median()),
            "TAC": result.summary["advice"]["tac"],
        }
    return pd.DataFrame(rows).T.round(1)


def fitted(source: Any) -> tuple[AgeStructuredFishery, Any]:
    job = prepare(source, {}, until="fit")
    fit = fitting.fit(job)
    return fitting.fishery_of(job, fit), fit


def held(fishery: AgeStructuredFishery, fit: Any, part: str) -> AgeStructuredFishery:
    """With one part at its medians.

    The stock that cost depends on has a scale of its own in each draw of growth. So c is taken as the cost
    at the mean past stock, and is then restated for the scale that the draw ends up with.
    """
    usual = np.exp(np.log(flat_values(fit["posterior"].dataset[fishery.cost_stock])).mean(axis=1))
    values = {**fishery.values, "usual": usual}
    values["cost_c"] = (
        values["cost_c"] * CATCH ** values["cost_harvest_power"] / usual ** values["cost_stock_power"]
    )
    central = replace(fishery, values=values).central().take(np.zeros(len(usual), dtype=int))
    names = (
        (*GROWTH, "usual") if part == "growth" else [name for name in values if name.startswith(f"{part}_")]
    )
    values |= {name: central.values[name] for name in names}
    values["cost_c"] = (
        values["cost_c"]
        / CATCH ** values["cost_harvest_power"]
        * values["usual"] ** values["cost_stock_power"]
    )
    return replace(fishery, values=values)


def spread(fishery: AgeStructuredFishery, fit: Any, rule_draws: int = 400) -> pd.DataFrame:
    rows = {}
    for part in ("nothing", "growth", "recruitment", "demand", "cost"):
        one = held(fishery, fit, part)
        points = economic_points(one.at_mean_recruitment(), 3)
        rows[part] = {name: points[name].std() for name in ("mey", "bmey", "fmey", "mey_profit")}
        if rule_draws:
            rules = feedback_rules(
                one.thinned(rule_draws),
                one.central(),
                Objective("profit", 0),
                discounts=[0.05],
                ceiling=3,
                noise=None,
            )
            rows[part][f"harvest at {STOCK}"] = float(rules["harvest"].interp(biomass=STOCK).std())
    table = pd.DataFrame(rows).T
    return (table / table.loc["nothing"]).rename_axis("sd over that with nothing held").round(3)


def share_of_the_path(fishery: AgeStructuredFishery) -> Any:
    """By draw: what the rule earns from today's stock, over what the optimal path earns.

    Without prices, both are the steady catch that has the same utility.
    """
    objective = Objective("profit", 0) if fishery.demand else Objective("yield", 0.5)
    rules = feedback_rules(
        fishery, fishery.central(), objective, discounts=[fishery.discount], ceiling=3, noise=None
    )
    years = 11 + SETTLING
    run, weights = Projection(fishery, years, 3), year_weights(years, fishery.discount, LAST_YEARS)
    paths = optimal_paths(fishery, adjustment=11, years=30, ceiling=3).sel(objective=objective.income)
    first = int(run.interim is not None)
    best = run.records(paths["fishing"].values.T[first : first + 11, None], years)
    rule, state = DrawTable(rules["biomass"].values, rules["harvest"].values[0]), run.first.repeated(1)
    ruled = [run.dynamics.step(state, first + t, tac=rule(state.totals[FISHABLE]), F=3) for t in range(years)]
    scale = np.asarray(fishery.scaled(objective).scale)
    ours, theirs = (run.value(x, objective, weights, scale)[0] / weights.sum() for x in (ruled, best))
    return ours / theirs if fishery.demand else ((1 + ours / 2) / (1 + theirs / 2)) ** 2


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("what", choices=["data", "spread", "paths"])
    arguments.add_argument("study", nargs="?", default=EXAMPLE)
    given = arguments.parse_args()
    if given.what == "paths":
        shares = share_of_the_path(fitted(given.study)[0].thinned(100))
        print(f"lowest, 5% and median: {np.quantile(shares, [0, 0.05, 0.5]).round(4)}")
        print(f"{np.mean(shares >= 0.99):.0%} of draws reach 99%")
    else:
        print((by_data() if given.what == "data" else spread(*fitted(EXAMPLE))).to_string())


if __name__ == "__main__":
    main()
