"""Redo the inputs of the example `iceland` that the paper does not print.

    python benchmarks/calibrate_iceland.py [--data DIR] [--write]

Inputs are first estimated from today's assessment, for the years that the paper knew. A few factors on them
are then fitted to the paper's deterministic figures: its stocks and catches of 1994, and the 2023 column of
its Table 2. Tables 3 and 4 are not used, apart from the share of cost that pays labour and capital.
"""

import argparse
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq, least_squares
from scipy.special import expit, logit

from gadus.estimation.age_structured.other_species import fit_prey, january_prey
from gadus.estimation.age_structured.weight import fit_weight
from gadus.papers import iceland_tables
from gadus.pipeline.stages import prepare
from gadus.pipeline.study_file import load_study, locate
from gadus.policy.age_structured.fishery import AgeStructuredFishery, Schedule
from gadus.policy.age_structured.population import Population
from gadus.policy.age_structured.steady import steady_state
from gadus.studies.age_structured.fitting import fishery_of, fit
from gadus.studies.age_structured.tables import history_of, read_tables

AGES = np.arange(3, 15)
KNOWN = slice(1980, 1993)
STOCKS_1994 = {"biomass": 223, "exploitable": 346, "fishable": 593}
STEADY = {"biomass": (835, 763), "exploitable": (1473, 1378), "fishable": (1668, 1612), "catch": (347, 356)}
FACTORS = ("old fish", "maturity in 1994", "maturity", "selectivity's tilt", "weight", "immature weight")
RIDGE = 0.02
"""A factor of e costs as much as missing one figure by this share."""


def recruitment_errors(history: pd.DataFrame) -> dict[str, Any]:
    """The paper's values, with the errors of the same regression on today's cohorts of 1955–90."""
    years = np.arange(1955, 1991)
    S, J, R = (
        history[name][years + k].to_numpy() for name, k in (("ssb", 0), ("immature", 1), ("recruits", 3))
    )
    X = np.column_stack([np.ones_like(S), -S, -J])
    covariance = np.linalg.lstsq(X, np.log(R / S))[1] / (len(S) - 3) * np.linalg.inv(X.T @ X)
    to_log_kappa = np.diag([1, -764, 1])
    covariance = to_log_kappa @ covariance @ to_log_kappa
    sd = np.sqrt(np.diag(covariance))
    cv = np.sqrt(np.expm1(sd**2))
    return {
        "alpha": {"median": 1.46, "cv": cv[0]},
        "kappa": {"median": 764, "cv": cv[1]},
        "xi": {"mean": 0.00069, "sd": sd[2]},
        "correlation": covariance / np.outer(sd, sd),
    }


def capelin(study: Any, table: pd.DataFrame, history: pd.DataFrame) -> dict[str, Any]:
    """Recruits and predation from the two catches of 2023; then the amplitude from the seasons to 1994."""
    stock = np.array([323, 385]) + study.prey.escapement
    predation = np.log(stock[1] / stock[0]) / (835 - 763)
    recruits = stock[0] * np.exp(predation * 835)
    free = dict.fromkeys(("amplitude", "trough", "recruits", "sd"))
    settings = study.prey.model_copy(update=free | {"predation": predation})
    amplitude = fit_prey(table, history, settings, study.fit, seed=0)["posterior"]["prey_amplitude"].median()
    share = (8.83 - 7.75) / (9.90 - 7.75)
    autumn = share * (recruits * np.exp(-predation * 223) - study.prey.escapement)
    found = {
        "recruits": recruits,
        "predation": predation,
        "amplitude": float(amplitude),
        "early_share": share,
    }
    return found | {"catch": (896 - autumn) / (1 - share)}


def growth(study: Any, weights: Any, table: pd.DataFrame) -> dict[str, float]:
    settings = study.weight.model_copy(update=dict.fromkeys(("carry", "prey", "prey_mean", "year_sd")))
    draws = fit_weight(weights, january_prey(table.loc[KNOWN], study.prey), settings, study.fit, seed=0)[
        "posterior"
    ]
    return {name: float(draws[f"weight_{name}"].median()) for name in ("carry", "prey", "prey_mean")}


def survey_weights(data: Path) -> np.ndarray:
    """Immature cod are far lighter than the fish of their age that are landed, or that spawn."""
    table = pd.read_csv(data / "iceland/cod/muppet_catchandstockdata.dat", sep=r"\s+").set_index("#year")
    return table.loc[KNOWN].groupby("age")["swt"].mean()[AGES].to_numpy() / 1000


def adjusted(fishery: AgeStructuredFishery, tables: Any, x: np.ndarray) -> AgeStructuredFishery:
    """The fishery with today's tables under the logarithms x of `FACTORS`."""
    usual, then, now = tables.sel(year=KNOWN).mean("year"), tables.sel(year=1993), tables.sel(year=1994)

    def mature(share: Any, shift: float) -> np.ndarray:
        return expit(logit(np.asarray(share)) + shift)

    selectivity = then.fishing.values * np.exp(x[3] * (7.5 - AGES) / 5)
    numbers = now.numbers.values * np.exp(x[0])
    numbers[:2] = 73, 144 * np.exp(-0.2 - then.fishing.values[0])
    weight = usual.weight.values * np.exp(x[4])
    schedule = Schedule(weight, usual.stock_weight.values * np.exp(x[4]), mature(usual.maturity, x[2]))
    halfway = (mature(then.maturity, x[1]) + schedule.maturity) / 2
    first = Schedule(now.weight.values, schedule.stock_weight * now.weight.values / weight, halfway)
    start = replace(fishery.stock.start, numbers=numbers, schedule=first)
    light = tables.survey_weight.values * np.exp(x[5]) / weight
    selectivity /= selectivity[(AGES >= 5) & (AGES <= 10)].mean()
    return replace(
        fishery,
        stock=replace(
            fishery.stock, selectivity=selectivity, schedule=schedule, start=start, immature_weight=light
        ),
    )


def states(fishery: AgeStructuredFishery) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    """The record of 1994, and the steady states at the paper's two spawning stocks."""
    dynamics = Population(fishery, 1)
    first = dynamics.step(dynamics.first(), 0, tac=np.full((1, 1), 190.0), F=1.5)

    def excess(F: float, S: float) -> float:
        return steady_state(fishery, np.full((1, 1), F))["biomass"].item() - S

    F = np.array([[brentq(excess, 0, 1.5, args=(S,))] for S in STEADY["biomass"]])
    return {k: v.item() for k, v in first.items()}, {k: v[:, 0] for k, v in steady_state(fishery, F).items()}


def misses(fishery: AgeStructuredFishery) -> dict[str, float]:
    first, steady = states(fishery)
    found = {f"{name} in 1994": first[name] / value - 1 for name, value in STOCKS_1994.items()}
    for name in ("exploitable", "fishable", "catch"):
        for k, S in enumerate(STEADY["biomass"]):
            found[f"{name} at S = {S}"] = steady[name][k] / STEADY[name][k] - 1
    return found


def economics(fishery: AgeStructuredFishery) -> dict[str, float]:
    """From the present values of 2023, each of which is a steady year's profit kept up for ever."""
    forever, Q, BE = 1.05 / 0.05, np.array(STEADY["catch"]), np.array(STEADY["exploitable"])
    price = fishery.demand(Q, values=fishery.values, prefix="demand_")
    c = np.mean((price - 48.4 - np.array([258_000, 255_000]) / forever / Q) * BE**0.7)
    margins = (8.83 - 3.5 - 4.58 + 1.5) * np.array([323, 385]) + (140 - 34.6 - 100.96) * np.array([29, 28])
    return {"c": c, "fixed": np.mean(margins - np.array([246_000 - 258_000, 245_000 - 255_000]) / forever)}


def calibrate(data: Path) -> dict[str, dict[str, Any]]:
    """The study's values by table and key."""
    today, study = load_study(iceland_tables.todays_study(data)), load_study("iceland")
    tables, _ = read_tables(today.data, today.stock)
    history, prey = history_of(tables, today.stock), iceland_tables.capelin_table(data).loc[:1994]
    tables["survey_weight"] = ("age", survey_weights(data))
    found = {
        "recruitment": recruitment_errors(history),
        "prey": capelin(study, prey, history),
        "weight": growth(study, tables.weight, prey),
    }
    job = prepare("iceland", {name: found[name] for name in ("prey", "weight")}, until="fit")
    fishery = fishery_of(job, fit(job)).central()
    printed = {"alpha": 1.46, "kappa": 764.0, "xi": 0.00069}
    fishery = replace(
        fishery, values=fishery.values | {f"recruitment_{k}": np.array([v]) for k, v in printed.items()}
    )

    def residuals(factors: np.ndarray) -> list[float]:
        return [*misses(adjusted(fishery, tables, np.log(factors))).values(), *RIDGE * np.log(factors)]

    x = np.log(least_squares(residuals, np.ones(len(FACTORS)), bounds=(0.1, 10), diff_step=1e-4).x)
    fishery = adjusted(fishery, tables, x)
    (first, steady), stock = states(fishery), fishery.stock
    print(
        "Factors:", ", ".join(f"{name} {value:.3f}" for name, value in zip(FACTORS, np.exp(x), strict=True))
    )
    print("Misses:", ", ".join(f"{name} {miss:+.1%}" for name, miss in misses(fishery).items()))
    print(
        f"Not fitted: steady recruits {steady['recruits'].round()} (paper about 240), F "
        f"{steady['fishing'].round(2)} (about 0.3)"
    )

    slope = (64 - np.mean([29, 28])) / (steady["immature"].mean() - first["immature"])
    lost = (1 - study.bycatch.survival) * study.bycatch.biomass
    money = economics(fishery)
    found["prey"]["cost"] = {
        "unit": 3.5,
        "c": 3.08,
        "harvest_power": 1,
        "stock_power": 0,
        "fixed": money["fixed"],
    }
    return found | {
        "stock": vars(stock.schedule)
        | {
            "selectivity": stock.selectivity,
            "immature_weight": stock.immature_weight * stock.schedule.weight,
        },
        "start": {
            "numbers": stock.start.numbers,
            "weight": stock.start.schedule.weight,
            "maturity": stock.start.schedule.maturity,
            "ssb": [223 * history.ssb[1993] / history.ssb[1994]],
        },
        "bycatch": {"predation": slope, "recruits": 64 + lost + slope * first["immature"]},
        "cost": {"c": money["c"]},
        "policy": {"factor_share": (526 - 141) / (760 - 141)},
    }


def toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + " }"
    return "[" + ", ".join(map(toml, value)) + "]" if np.ndim(value) else f"{value:.4g}"


def rewritten(text: str, found: dict[str, dict[str, Any]]) -> str:
    """The study file with these values, and its comments as they were."""
    for table, values in found.items():
        for key, value in values.items():
            line = rf"(?ms)(^\[{table}\].*?^{key} = )[^#\n]*?( *#[^\n]*)?$"
            text, count = re.subn(line, rf"\g<1>{toml(value)}\g<2>", text, count=1)
            assert count, f"[{table}] {key} is not in the study file"
    return text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared" / "data")
    parser.add_argument("--write", action="store_true", help="put the values into the example")
    arguments = parser.parse_args()
    path = locate("iceland")
    before = path.read_text(encoding="utf-8")
    after = rewritten(before, calibrate(arguments.data))
    changed = [new for old, new in zip(before.splitlines(), after.splitlines(), strict=True) if old != new]
    print("\n".join(changed) or "The example holds these values already.")
    if arguments.write:
        path.write_text(after, encoding="utf-8")


if __name__ == "__main__":
    main()
