"""Simulated fisheries with all four parts: growth, recruitment with cannibalism, demand and cost.

    python benchmarks/simulated_fisheries.py RESULTS       do the bands of optimal harvests hold the truth?
    python benchmarks/simulated_fisheries.py --example     write the table of the example `simulated-fishery`

The simulator shares no code with gadus. Each fishery's result is saved in RESULTS as it finishes, so a
stopped run carries on.
"""

import argparse
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gadus
from gadus.core.noise import Noise
from gadus.data import bundled
from gadus.pipeline.stages import prepare
from gadus.policy.age_structured.feedback import feedback_rules
from gadus.policy.fleets import Objective
from gadus.studies.age_structured import fitting

FIRST_YEAR, YEARS, AGES = 1975, 50, 14
BRIEF = {"chains": 2, "draws": 500, "attempts": 1}


@dataclass(frozen=True)
class Fishery:
    """Stocks are in kt and recruits in millions. Price is in dollars per kg, and cost in million dollars."""

    seed: int = 0
    lag: int = 3
    mortality: float = 0.2
    growth: float = 0.18
    maturity_age: float = 6.0
    selection_age: float = 5.0
    compensation: float = 12.0
    """Recruits per spawner at a small stock, over the number that replaces an unfished stock."""
    kappa: float = 900.0
    xi: float = 0.0009
    recruitment_sd: float = 0.3
    process_sd: float = 0.06
    highest_f: float = 0.8
    elasticity: float = 2.5
    harvest_power: float = 1.1
    stock_power: float = 0.8
    cost_share: float = 0.7
    """Of revenue, at a catch of 200 and a mean exploitable stock of 600."""

    @classmethod
    def random(cls, seed: int) -> "Fishery":
        uniform = np.random.default_rng([seed, 1]).uniform
        lag = int(uniform(2, 4))
        maturity = lag + uniform(1.5, 4)
        ranges = {
            "mortality": (0.15, 0.35),
            "growth": (0.12, 0.3),
            "compensation": (6, 16),
            "kappa": (600, 1300),
            "xi": (0, 0.0012),
            "recruitment_sd": (0.2, 0.5),
            "process_sd": (0.04, 0.1),
            "highest_f": (0.5, 0.9),
            "elasticity": (1.8, 4),
            "harvest_power": (1, 1.3),
            "stock_power": (0.5, 1),
            "cost_share": (0.4, 0.8),
        }
        drawn = {name: uniform(*bounds) for name, bounds in ranges.items()}
        return cls(seed, lag, maturity_age=maturity, selection_age=maturity - uniform(0, 1.5), **drawn)

    @cached_property
    def by_age(self) -> dict[str, Any]:
        ages = self.lag + np.arange(AGES)
        weight, stock_weight = (14 * (1 - np.exp(-self.growth * (ages + t))) ** 3 for t in (0.8, 0.3))
        return {
            "weight": weight,
            "stock_weight": stock_weight,
            "maturity": 1 / (1 + np.exp(-1.3 * (ages - self.maturity_age))),
            "selectivity": 1 / (1 + np.exp(-1.5 * (ages - self.selection_age))),
        }

    @cached_property
    def alpha(self) -> float:
        alive = np.exp(-self.mortality * np.arange(AGES))
        alive[-1] /= -np.expm1(-self.mortality)
        return self.compensation / float(alive @ (self.by_age["stock_weight"] * self.by_age["maturity"]))

    @property
    def c(self) -> float:
        return self.cost_share * 2 * 200 * 600**self.stock_power / 200**self.harvest_power

    @cached_property
    def truth(self) -> tuple[pd.DataFrame, Any]:
        """By year, to the year after the last catch; and that year's numbers at age."""
        rng, (w, stock_w, mature, selected) = np.random.default_rng([self.seed, 2]), self.by_age.values()
        shape = np.interp(np.arange(-60, YEARS + 1), [0, 22, 32, 42, 50], [0.25, 1, 0.9, 0.35, 0.4])
        N, rows = 100 * np.exp(-0.3 * np.arange(AGES)), []
        for F in self.highest_f * shape * rng.lognormal(0, 0.12, len(shape)):
            if len(rows) >= self.lag:
                S, J = rows[-self.lag]["ssb"], rows[-max(self.lag - 1, 1)]["immature"]
                N[0] = (
                    self.alpha
                    * S
                    * np.exp(-S / self.kappa - self.xi * J + rng.normal(0, self.recruitment_sd))
                )
            Z, today = self.mortality + F * selected, N
            totals = {
                "ssb": stock_w * mature,
                "immature": w * (1 - mature),
                "fishable": w,
                "exposed": w * selected * -np.expm1(-Z) / Z,  # its mean over the year
            }
            totals["catch"] = w * F * selected / Z * -np.expm1(-Z)
            rows.append({name: N @ x for name, x in totals.items()} | {"recruits": N[0]})
            left = N * np.exp(-Z + rng.normal(0, self.process_sd))
            N = np.array([N[0], *left[:-2], left[-2] + left[-1]])
        return pd.DataFrame(rows[60:], FIRST_YEAR + np.arange(YEARS + 1)).rename_axis("year"), today

    def table(self) -> pd.DataFrame:
        """What is observed."""
        true, rng = self.truth[0], np.random.default_rng([self.seed, 3])
        table = true[["catch", "ssb", "immature", "recruits"]].assign(
            price=2 * (true["catch"] / 200) ** (-1 / self.elasticity),
            cost=self.c * true["catch"] ** self.harvest_power / true["exposed"] ** self.stock_power,
        )
        table *= rng.lognormal(0, [0, 0.06, 0.08, 0.1, 0.06, 0.06], table.shape)
        table.loc[table.index[-1], ["catch", "price", "cost"]] = np.nan
        return table.reset_index()

    def optimal_harvest(self, stocks: Any) -> Any:
        """From the solver, at the true parameters."""
        true, numbers = self.truth
        lists = {name: x.tolist() for name, x in self.by_age.items()}
        study = {
            "model": "age-structured",
            "stock": lists
            | {
                "ages": [self.lag, self.lag + AGES - 1],
                "natural_mortality": self.mortality,
                "plus_group": True,
            },
            "start": {
                "year": FIRST_YEAR + YEARS,
                "numbers": numbers.tolist(),
                "catch": true["catch"].iloc[-2],
                "sd": 0,
            }
            | {name: true[name].iloc[-4:-1].tolist() for name in ("ssb", "immature")},
            "recruitment": {
                "form": "ricker-cannibalism",
                "alpha": self.alpha,
                "kappa": self.kappa,
                "xi": self.xi,
                "sd": self.recruitment_sd,
            },
            "demand": {"form": "isoelastic", "price": 2, "h0": 200, "elasticity": self.elasticity},
            "cost": {"c": self.c, "harvest_power": self.harvest_power, "stock_power": self.stock_power},
            "fit": {"chains": 1, "draws": 20},
        }
        job = prepare(study, {}, until="fit")
        one = fitting.fishery_of(job, fitting.fit(job)).central()
        one = replace(one, values={**one.values, "process_sd": np.array([self.process_sd])})
        rules = feedback_rules(
            one,
            one,
            Objective("profit", 0),
            discounts=[0.05],
            ceiling=3,
            noise=Noise(1),
            grid=np.asarray(stocks),
        )
        return rules["harvest"].values[0, 0]


def coverage(fishery: Fishery) -> pd.DataFrame:
    """The band and the truth, at the lowest, the median and the highest fishable stock of the history."""
    study = {
        "model": "age-structured",
        "data": {"file": fishery.table()},
        "recruitment": {"lag": fishery.lag},
    }
    result = gadus.solve(study, demand={}, cost={}, fit=BRIEF, progress=False)
    stocks = fishery.truth[0]["fishable"].quantile([0, 0.5, 1]).to_numpy()
    band = (
        result.policy["harvest"].isel(discount=0).interp(biomass=stocks).quantile([0.05, 0.5, 0.95], "draw")
    )
    return pd.DataFrame(dict(zip(("low", "median", "high"), band.values, strict=True))).assign(
        at=["lowest", "median", "highest"],
        truth=fishery.optimal_harvest(stocks),
        rhat=result.fit["sample_stats"].attrs["rhat"],
    )


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("results", type=Path, nargs="?")
    arguments.add_argument("--fisheries", type=int, default=50)
    arguments.add_argument("--example", action="store_true")
    given = arguments.parse_args()
    if given.example:
        path = bundled.FOLDER / "simulated-fishery" / "simulated-fishery.csv"
        Fishery().table().to_csv(path, index=False, float_format="%.4g", lineterminator="\n")
        return
    given.results.mkdir(parents=True, exist_ok=True)
    paths = {seed: given.results / f"{seed}.csv" for seed in range(1, given.fisheries + 1)}
    for seed, path in paths.items():
        if not path.exists():
            coverage(Fishery.random(seed)).to_csv(path, index=False)
    rows = pd.concat(map(pd.read_csv, paths.values()))
    rows = rows.assign(
        held=rows["truth"].between(rows["low"], rows["high"]),
        closed=rows["truth"] == 0,
        ratio=rows["median"] / rows["truth"].where(rows["truth"] > 0),
        width=(rows["high"] - rows["low"]) / rows["truth"].where(rows["truth"] > 0),
    )
    how = {"held": "mean", "closed": "mean", "ratio": "median", "width": "median"}
    print(rows.groupby("at", sort=False).agg(how).round(2).to_string())
    print(f"All counted. R-hat was above 1.05 in {(rows['rhat'] > 1.05).mean():.0%}.")


if __name__ == "__main__":
    main()
