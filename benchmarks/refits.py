"""Management procedures with yearly refits, on South Atlantic albacore and North Sea cod.

    python benchmarks/refits.py RESULTS speed          against a short NUTS fit in every simulated year
    python benchmarks/refits.py RESULTS agreement      the loop's TACs against those of whole runs on its data
    python benchmarks/refits.py RESULTS risk           the advice under the shortcut, refits, and other models

Fits and rows are kept in RESULTS, so a stopped run carries on.
"""

import json
import time
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
import stocks
import xarray as xr

import gadus
from gadus.pipeline.stages import prepare
from gadus.policy.compute import parallel
from gadus.policy.mse.own_estimator import Known, OwnEstimator
from gadus.policy.mse.trials import Trials
from gadus.policy.rules.rule import ICES, PRECAUTIONARY, Variants

YEARS, SIMULATIONS = 20, 200
SHORT = {"chains": 2, "draws": 250, "tune": 200, "attempts": 1, "peels": 0}
BIOLOGY = (
    "weight",
    "stock_weight",
    "maturity",
    "natural_mortality",
    "f_before_spawning",
    "m_before_spawning",
)
OTHER_COD = {"assessment": {"natural_mortality_scale": 1.3}, "recruitment": {"form": "ricker"}}
"""A North Sea cod that is not the assessment's."""
Study = dict[str, Any]


def study_of(stock: str, data: Path) -> Study:
    if stock == "albacore":
        return {"data": {"file": str(data / "production" / "polacheck_albacore.csv")}}
    folder = str(data / "at-age" / "north-sea-cod")
    return {"model": "age-structured", "data": {"folder": folder}, "stock": {"f_ages": (2, 4)}}


class _CapturedError(Exception):
    pass


def trials_of(study: Study, out: Path, simulations: int) -> tuple[Trials, dict[str, Variants]]:
    """The closed loop of a study with refits, and its rules, just before they would be run."""
    found: list[Any] = []

    def capture(trials: Trials, rules: list[Variants]) -> None:
        found.extend([copy(trials), {rule.name: rule for rule in rules}])
        raise _CapturedError

    gadus.solve(study, out=out, progress=False)
    settings = {"manager": "refit", "years": YEARS, "draws": simulations}
    with patch.object(Trials, "run", capture), suppress(_CapturedError):
        gadus.evaluate(study, out=out, progress=False, evaluation=settings)
    found[0]._folder = None
    return found[0], found[1]


def recorded(trials: Trials, rule: Variants) -> tuple[xr.Dataset, Callable[[int, int], pd.DataFrame]]:
    """One block's cube, and the data from which a simulation's TAC of a year was set."""
    estimator, procedure = trials._built_in_estimator, trials._procedure
    writer = OwnEstimator(print, procedure.real, trials.models.today, procedure.at_age, procedure.real_at_age)
    years, update = [], estimator.update

    def keep(known: Any, data: Any) -> None:
        years.append(data)
        update(known, data)

    with patch.object(estimator, "update", keep), parallel.here():
        cube = trials.run([rule]).isel(rule=0)
    return cube, lambda simulation, t: writer.tables(Known(len(trials.draws), years[:t]), [])[simulation]


def as_study(study: Study, table: pd.DataFrame, interim_catch: float | None = None) -> Study:
    """A simulated table as the input of a whole run. The biology goes on at its recent means."""
    if "folder" not in study["data"]:
        return {"data": {"file": table}}
    job, table = prepare(study, {}, until="fit"), table.set_index("year")
    real, timing = (
        job.inputs.tables["assessment"],
        job.inputs.tables["surveys"].groupby("fleet")["timing"].mean(),
    )

    def at_age(fleet: str) -> pd.DataFrame:
        own = table.filter(regex=f"^{fleet}, age ").dropna(how="all")
        return own.rename(columns=lambda name: int(name.split()[-1])).sort_index(axis=1).reset_index()

    data = {"catch": at_age("catch"), "surveys": {str(fleet): at_age(str(fleet)) for fleet in timing.index}}
    for name in BIOLOGY:
        values = real[name].to_pandas()
        usual = values.loc[: real.attrs["last_catch"]].tail(job.study.stock.average_years).mean()
        data[name] = values.reindex(table.index).fillna(usual).reset_index()
    surveys = {fleet: {"timing": float(t)} for fleet, t in timing.items()}
    stock = study["stock"] | {"plus_group": bool(real.attrs["plus_group"])}
    return study | {
        "data": data,
        "stock": stock,
        "surveys": surveys,
        "forecast": {"interim_catch": interim_catch},
    }


def speed(stock: str, study: Study, results: Path, sample: int) -> pd.DataFrame:
    """CPU seconds. The peer is timed on a sample of the loop's data sets, after it has compiled."""
    trials, rules = trials_of(study, results / stock, SIMULATIONS)
    with parallel.here():
        start = time.process_time()
        trials.run([rules[PRECAUTIONARY]])
        ours = time.process_time() - start
    table_of = recorded(trials_of(study, results / stock, 25)[0], rules[PRECAUTIONARY])[1]
    fits = []
    for k, t in enumerate([1, *np.linspace(1, YEARS - 1, min(sample, 4)).astype(int)]):
        simulated, start = as_study(study, table_of(k, t)), time.process_time()
        gadus.fit(simulated, fit=SHORT, progress=False)
        fits.append(time.process_time() - start)
    peer = np.mean(fits[1:]) * SIMULATIONS * (YEARS - 1)
    return pd.DataFrame([{"loop": ours, "one short fit": np.mean(fits[1:]), "ratio": peer / ours}])


def agreement(stock: str, study: Study, results: Path, sample: int) -> pd.DataFrame:
    """Each data set is from another simulation, and the years are spread over the horizon.

    The bound on rises often sets the advice. ICES's rule has none, so it is applied to the same data too.
    """
    trials, rules = trials_of(study, results / stock, 25)
    decider, by_ices, rows = Variants.decider, [], []

    def with_ices_beside(rule: Variants, draws: Any) -> Callable[[Any, int], Any]:
        def decide(seen: Any, t: int) -> Any:
            by_ices.append(decider(rules[ICES], draws)(seen, t)[0])
            return decider(rule, draws)(seen, t)

        return decide

    with patch.object(Variants, "decider", with_ices_beside):
        cube, table_of = recorded(trials, rules[PRECAUTIONARY])
    for k, t in enumerate(np.linspace(1, YEARS - 1, sample).round().astype(int)):
        saved, path = results / f"agreement-{stock}-{k}-{t}.json", cube.isel(draw=k)
        if not saved.exists():
            simulated = as_study(study, table_of(k, t), float(path.catch[t - 1]))
            whole = gadus.evaluate(simulated, fit={"peels": 0}, bayes={"information": False}, progress=False)
            summary = whole.evaluation["summary"]["mean"].sel(metric="first_tac", drop=True)
            assert whole.summary["advice"]["year"] == path.year[t]
            row = {
                "year": int(t) + 1,
                "loop": float(path.tac[t]),
                "whole run": float(summary.sel(variant=PRECAUTIONARY)),
                "held by": whole.summary["advice"].get("held_by"),
                "verdict": whole.summary["verdict"],
                "converged": whole.converged,
                "ices, loop": float(by_ices[t][k]),
                "ices, whole run": float(summary.sel(variant=ICES)),
            }
            saved.write_text(json.dumps(row))
        rows.append(json.loads(saved.read_text()))
    table = pd.DataFrame(rows)
    for rule in ("", "ices, "):
        loop, whole_run = table[f"{rule}loop"], table[f"{rule}whole run"]
        table[f"{rule}within"] = (loop - whole_run).abs() <= 0.1 * whole_run
    return table


def risk(stock: str, study: Study, results: Path, sample: int) -> pd.DataFrame:
    other: Any = "ages"
    if stock != "albacore":
        gadus.fit(study | OTHER_COD, out=(other := results / "other-cod"), progress=False)
    scenarios = [{"name": "refits", "manager": "refit"}, {"name": "other model", "operating_model": other}]
    rules = (PRECAUTIONARY, ICES)
    result = gadus.advise(
        study, out=results / stock, progress=False, evaluation={"years": YEARS}, scenarios=scenarios
    )
    summary = result.evaluation["summary"].to_dataset().sel(variant=list(rules))
    metrics = ["mean_catch", "catch_change", "overfishing_share", "failed_refits"]
    means = summary["mean"].sel(metric=metrics).to_dataset("metric")
    return means.assign(prob3=summary.prob3, error=summary.prob3_error).to_dataframe().reset_index()


def main() -> None:
    parts = {"speed": speed, "agreement": agreement, "risk": risk}
    parser = stocks.parser(__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--stocks", nargs="+", default=["albacore", "cod"], choices=["albacore", "cod"])
    parser.add_argument("--sample", type=int, default=20, choices=range(2, 26), help="data sets to fit")
    given = parser.parse_args()
    for stock in given.stocks:
        table = parts[given.part](stock, study_of(stock, given.data), given.results, given.sample)
        print(f"\n{stock}\n{table.round(3).to_string(index=False)}", flush=True)


if __name__ == "__main__":
    main()
