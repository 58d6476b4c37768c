"""Reference points and forecasts of real stocks by age, on the defaults.

    python benchmarks/reference_points.py RESULTS points      ours beside the official ones
    python benchmarks/reference_points.py RESULTS forecasts   from fits without the last years

The defaults were chosen on the half "choose". Each row is kept in RESULTS, and is not worked out again.
"""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from stocks import parser

import gadus
from gadus.core.draws import SAMPLES
from gadus.core.noise import Noise
from gadus.models.age_structured import HIGHEST_F
from gadus.pipeline.stages import prepare
from gadus.policy.age_structured.population import Population
from gadus.studies.age_structured.reference import fishery_in_use, reference


class Official(NamedTuple):
    folder: str
    half: str
    fmsy: float | None
    f_ages: tuple[int, int] | None
    blim: float | None = None
    b_over_bmsy: float | None = None


# From the data's README, `real-stocks/stocks.csv` and ICES's exports. The US ages are those of `model.cfg`.
STOCKS = {
    "cape-cod-yellowtail": Official("working-groups", "choose", 0.273, (4, 5), None, 1191 / 4640),
    "southern-yellowtail": Official("working-groups", "choose", 0.34, (4, 5), None, 152 / 1860),
    "gulf-of-maine-haddock": Official("working-groups", "choose", 0.46, (5, 7), None, 47821 / 6769),
    "western-baltic-herring": Official("working-groups", "choose", 0.05, (2, 5), 197_344),
    "iceland-cod": Official("at-age", "choose", None, None, 125_000),
    "nea-saithe": Official("at-age", "choose", 0.32, (4, 7)),
    "north-sea-herring": Official("at-age", "choose", 0.31, (2, 6)),
    "north-sea-cod": Official("at-age", "choose", 0.28, (2, 4), 69_841),
    "american-plaice": Official("working-groups", "report", 0.22, (6, 9), None, 13351 / 13503),
    "us-herring": Official("working-groups", "report", 0.24, (7, 8), None, 623_000 / 311_140),
    "north-sea-saithe": Official("working-groups", "report", 0.363, (4, 7), 107_297),
    "iceland-haddock": Official("at-age", "report", None, None),
    "mackerel": Official("at-age", "report", 0.26, (4, 8)),
    "nea-cod": Official("at-age", "report", 0.4, (5, 10), 220_000),
    "nss-herring": Official("at-age", "report", 0.157, (5, 12), 2500),
    "norway-coastal-cod": Official("at-age", "report", None, None),
}
PEELS = (2, 3, 4, 5)
BRIEF = {"chains": 2, "draws": 300, "attempts": 1}
"""Enough for one forecast's quantiles, given that many are averaged."""


def full_run(folder: Path, results: Path) -> gadus.Result:
    return gadus.evaluate(folder, out=results / folder.name, progress=False)


def points(folder: Path, results: Path) -> list[dict[str, Any]]:
    run, official = full_run(folder, results), STOCKS[folder.name]
    summary, selectivity = run.summary, run.fit["posterior"]["selectivity"].median(SAMPLES)
    ours, advice = summary["reference_points"], summary["advice"]
    scale = float(selectivity.sel(age=slice(*official.f_ages)).mean()) if official.f_ages else np.nan
    basis = summary["reference_basis"].get("fmsy", "")
    row = {
        "Fmsy": ours["fmsy"],
        "basis": "Fp05" if basis.startswith("Fp05") else "proxy" if "proxy" in basis else "simulated",
        "on official ages": ours["fmsy"] * scale,
        "official Fmsy": official.fmsy,
        "Fp05": ours["fp05"],
        "Blim": ours["blim"],
        "official Blim": official.blim,
        "B/Bmsy": summary["status"]["b_over_bmsy"]["median"],
        "official B/Bmsy": official.b_over_bmsy,
        "F": advice["f"],
        "TAC": advice["tac"],
        "last catch": advice["last_catch"],
        "held by": advice.get("held_by", "fallback"),
        "verdict": summary["verdict"],
    }
    return [row]


def forecasts(folder: Path, results: Path) -> list[dict[str, Any]]:
    """SSB two years after a peel's last catch, under the catches that were really taken."""
    full, rows = full_run(folder, results).fit, []
    history = full["history"].to_dataset()
    for peel in PEELS:
        last = int(full.attrs["status_year"]) - peel
        study = {"data": {"years": [int(history["year"][0]), last]}, "fit": BRIEF}
        fit = gadus.fit(folder, progress=False, **study).fit
        catches = history["catch"].sel(year=[last + 1, last + 2]).values
        ways = {"default": {}, "the curve": {"recruitment_years": "curve"}, "no rho": {"rho_adjust": False}}
        for name, forecast in ways.items():
            job = prepare(folder, study | {"forecast": forecast}, until="fit")
            fishery = fishery_in_use(replace(job, reference=reference(job, fit)), fit)
            population = Population(fishery, 2, Noise(0))
            state = population.first()
            for t, catch in enumerate(catches):
                record = population.step(state, t, tac=np.full(state.fishing.shape, catch), F=HIGHEST_F)
            low, middle, high = np.quantile(record["biomass"], [0.05, 0.5, 0.95])
            actual = float(history["ssb"].sel(year=last + 2))
            row = {"way": name, "year": last + 2, "error": float(np.log(middle / actual))}
            row["no change"] = float(np.log(fit["history"]["ssb"].sel(year=last) / actual))
            rows.append(
                row | {"covered": bool(low <= actual <= high), "converged": int(fit.attrs["converged"])}
            )
    return rows


def show_points(rows: pd.DataFrame) -> None:
    print(rows.to_string(float_format="{:.3g}".format))
    for column in ("Fmsy", "on official ages", "F"):
        ratio = (rows[column] / rows["official Fmsy"]).dropna()
        scores = pd.DataFrame(
            {"stocks": 1, "within 1.5": ratio.between(1 / 1.5, 1.5), "over twice": ratio > 2}
        )
        print(f"\n{column}, over the official Fmsy:\n{scores.groupby('half').sum()}")


def show_forecasts(rows: pd.DataFrame) -> None:
    scores = rows.assign(
        bias=rows["error"], error=rows["error"].abs(), **{"no change": rows["no change"].abs()}
    )
    scores["closer"] = scores["error"] < scores["no change"]
    for by in (["half", "way"], ["way"]):
        print(scores.drop(columns="year").groupby(by).mean().round(3).to_string())
    print(
        scores.query("way == 'default'").groupby("stock")[["error", "no change", "covered"]].mean().round(2)
    )


def main() -> None:
    tasks: dict[str, tuple[Callable[[Path, Path], list[dict[str, Any]]], Callable[[pd.DataFrame], None]]] = {
        "points": (points, show_points),
        "forecasts": (forecasts, show_forecasts),
    }
    arguments = parser(__doc__)
    arguments.add_argument("results", type=Path)
    arguments.add_argument("task", choices=tasks)
    arguments.add_argument("stocks", nargs="*", default=list(STOCKS))
    given = arguments.parse_args()
    (work, show), found = tasks[given.task], {}
    for name in given.stocks:
        kept = given.results / f"{given.task}-{name}.json"
        if not kept.exists():
            kept.write_text(json.dumps(work(given.data / STOCKS[name].folder / name, given.results)))
        found[STOCKS[name].half, name] = pd.DataFrame(json.loads(kept.read_text())).fillna(np.nan)
    show(pd.concat(found, names=["half", "stock", None]).droplevel(-1))


if __name__ == "__main__":
    main()
