"""Forecast the spawning stock one to three years ahead from ICES's summary tables, with and without recruits.

    python benchmarks/forecast_recruits.py RESULTS

Each table is cut at several years. It then has the spawning stock and recruits to that year, and the catches
to the year before. Both models are projected under the catches that were really taken. The biomass model has
the spawning stock as its index. The values are those of the latest assessment, so they are surer than those
that were known at the time. With `--tables sam`, the tables are SAM's results for five other stocks.
"""

import time
from pathlib import Path

import numpy as np
import pandas as pd
from forecast import BRIEF
from stocks import from_ages, parser

import gadus
from gadus.core.noise import Noise
from gadus.data.options import Options
from gadus.data.read import read_table
from gadus.estimation.growth.fit import fit_form, problems
from gadus.estimation.growth.history import History
from gadus.estimation.growth.settings import GrowthSettings
from gadus.pipeline.stages import prepare
from gadus.policy.age_structured.population import Population
from gadus.studies.age_structured import fitting

EXPORTS = {
    "Icelandic cod": "iceland/cod/sag2022_cod.27.5a.csv",
    "Icelandic saithe": "as-saved/ices_sag_export_ragged_pok.27.5a.csv",
    "Northeast Arctic cod": "barents/cod/sag_summary_2021.csv",
    "North Sea cod": "north-sea-cod/sag_summary_2022.csv",
    "Norwegian herring": "barents/capelin-herring/sag2022_her.27.1-24a514a.csv",
    "Barents capelin": "barents/capelin-herring/sag2021_cap.27.1-2.csv",
}
SAM = {"iceland-haddock": 1, "mackerel": 0, "nea-saithe": 3, "north-sea-herring": 0, "norway-coastal-cod": 2}
"""With the age of their recruits."""
AHEAD, CUTS = 3, range(3, 19, 2)
"""A table is cut so many years before its last spawning stock."""
FEWEST = 15
"""The years that a table keeps at least."""
LEVELS = [0.05, 0.5, 0.95]


def tables(data: Path, which: str) -> dict[str, tuple[pd.DataFrame, int]]:
    if which == "ices":
        read = {name: read_table(data / path, Options()) for name, path in EXPORTS.items()}
        return {name: (table.frame.set_index("year"), table.recruitment_age) for name, table in read.items()}
    found = {}
    for name, lag in SAM.items():
        years = pd.read_csv(data / "at-age" / name / "sam_years.csv").set_index("year")
        found[name] = years.join(from_ages(data, name)[0].set_index("year")["catch"]), lag
    return found


def with_recruits(known: pd.DataFrame, lag: int, catches: list[float]) -> np.ndarray:
    study = {"model": "age-structured", "data": {"file": known.reset_index()}, "recruitment": {"lag": lag}}
    job = prepare(study, {"fit": {"chains": 2, "draws": 250, "tune": 250, "attempts": 1}}, until="fit")
    fishery = fitting.fishery_of(job, fitting.fit(job))
    dynamics = Population(fishery, AHEAD, Noise(1))
    state, paths = dynamics.first(), []
    for t, catch in enumerate(catches):
        dynamics.step(state, t, tac=np.full((1, len(fishery.draws)), catch), F=fitting.HIGHEST_F)
        paths.append(np.log(state.ssb[-1][0]))
    return np.quantile(np.random.default_rng(1).normal(paths, fishery.values["ssb_sd"]), LEVELS, axis=1)


def without_recruits(table: pd.DataFrame, known: pd.DataFrame) -> np.ndarray:
    growth, cut = GrowthSettings(form="fox", timing=0.0), known.index[-1]
    whole, known = (
        x[["catch", "ssb"]].rename(columns={"ssb": "index_ssb"}).reset_index() for x in (table, known)
    )
    history, rng = History.read(whole, growth), np.random.default_rng(1)
    draws = fit_form(problems(known, growth, BRIEF)[0], BRIEF, seed=1, cores=1).draws
    path, _ = draws.path(
        cut + AHEAD, rng, catch=history.catch.reindex(range(history.first, cut + AHEAD + 1)).ffill()
    )
    future = history.observations[history.observations["year"].between(cut + 1, cut + AHEAD)]
    return np.quantile(rng.normal(*draws.expected(path, future)), LEVELS, axis=0)


def forecasts(table: pd.DataFrame, lag: int, cut: int) -> pd.DataFrame:
    known = table.loc[:cut, ["catch", "ssb", "recruits"]].copy()
    known.loc[cut, "catch"] = np.nan
    found = {
        "recruits": with_recruits(known, lag, table.loc[cut : cut + AHEAD - 1, "catch"].tolist()),
        "biomass": without_recruits(table, known),
        "no change": np.log(table.loc[cut, "ssb"]) + np.outer([np.nan, 0, np.nan], np.ones(AHEAD)),
    }
    actual = np.log(table.loc[cut + 1 : cut + AHEAD, "ssb"].to_numpy())
    return pd.concat(
        pd.DataFrame({"ahead": 1 + np.arange(AHEAD), "error": median - actual, "model": model}).assign(
            held=(low <= actual) & (actual <= high)
        )
        for model, (low, median, high) in found.items()
    )


def advice(path: Path) -> dict:
    started, result = time.process_time(), gadus.evaluate(path, progress=False)
    summary = result.summary
    found = {key: summary["advice"].get(key) for key in ("year", "last_catch", "tac", "rule", "held_by")}
    found |= {
        key: round(summary["status"][key]["median"], 2) for key in ("msy", "b_over_bmsy", "f_over_fmsy")
    }
    found |= {"blim": round(summary["reference_points"]["blim"]), "verdict": summary["verdict"]}
    print(path.name, found, summary["warnings"], flush=True)
    return found | {"CPU seconds": round(time.process_time() - started)}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("results", type=Path)
    arguments.add_argument("--tables", choices=["ices", "sam"], default="ices")
    arguments.add_argument("--advice", action="store_true", help="give each export's default advice instead")
    given = arguments.parse_args()
    if given.advice:
        print(pd.DataFrame({name: advice(given.data / path) for name, path in EXPORTS.items()}).T.to_string())
        return
    given.results.mkdir(parents=True, exist_ok=True)
    rows = []
    for name, (table, lag) in tables(given.data, given.tables).items():
        last = min(table["ssb"].last_valid_index(), table["catch"].last_valid_index() + 1)
        for cut in (last - back for back in CUTS if last - back >= table["ssb"].first_valid_index() + FEWEST):
            if not (path := given.results / f"{name} {cut}.csv").exists():
                forecasts(table, lag, cut).to_csv(path, index=False)
            rows.append(pd.read_csv(path).assign(stock=name))
    every = pd.concat(rows).assign(error=lambda x: x["error"].abs())
    print("Mean absolute log error, and the share inside the 90% interval")
    for by in ("stock", "ahead"):
        print(every.pivot_table(["error", "held"], by, "model", margins=True).round(3).to_string())


if __name__ == "__main__":
    main()
