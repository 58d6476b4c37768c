"""The default advice on real stocks, against what fuller assessments found.

    python benchmarks/real_stocks.py RESULTS SUITE [SUITE ...]

`trends`, `absolute` and `absolute_with_m` score F/Fmsy by region, beside a constant guess: the median of the
official values. `hidden` fits RAM stocks with their scale hidden. `sample` advises on 100 of them. `ices`,
`ages` and `tunas` advise from catches and surveys. `seeds` repeats some of those under other seeds. Each run
is saved in RESULTS, so a stopped benchmark carries on.
"""

import json
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import stocks

import gadus

QUICK = {"fit": {"peels": 0}, "policy": {"draws": 1000}}
Runs = Iterator[tuple[str, Callable[[], dict]]]
SHORT_FIT = {"chains": 2, "draws": 400, "tune": 200, "attempts": 1, "peels": 0}


def advice(source: pd.DataFrame | Path, known: dict, **study: object) -> dict:
    summary = gadus.evaluate(source, bayes={"information": False}, progress=False, **study).summary
    status, advised = summary["status"], summary["advice"]
    return known | {
        "verdict": summary.get("verdict", ""),
        "converged": summary["converged"],
        "b_over_bmsy": status["b_over_bmsy"]["median"],
        **{f"f_{level}": value for level, value in status["f_over_fmsy"].items()},
        "tac": advised["tac"],
        "tac/last": advised["tac"] / advised["last_catch"] if advised["last_catch"] else np.nan,
        "tac/msy": advised["tac"] / status["msy"]["median"],
        "held_by": advised.get("held_by", advised["rule"]),
        "reasons": summary.get("verdict_reasons", []),
    }


def hidden(data: Path, half: str) -> Runs:
    def run(name: str, table: pd.DataFrame) -> dict:
        fit = gadus.fit(stocks.with_scale_hidden(name, table), fit=SHORT_FIT, progress=False).fit
        ratio = fit["posterior"]["biomass"].sel(year=table["year"].iloc[-1]) / table["biomass"].iloc[-1]
        return dict(zip(("low", "median", "high"), np.quantile(ratio, [0.05, 0.5, 0.95]), strict=True))

    for name, table in stocks.ram_half(data, half).items():
        yield name, partial(run, name, table)


def sample(data: Path, half: str) -> Runs:
    tables = stocks.ram_half(data, half)
    for name in np.random.default_rng(0).permutation(list(tables))[:100]:
        yield name, partial(advice, stocks.with_scale_hidden(name, tables[name]), {}, **QUICK)


def ices(data: Path, half: str) -> Runs:
    for name in stocks.ICES:
        path, official = stocks.ices_surveys(data, name)
        yield name, partial(advice, path, official)


def status(stock: pd.Series, table: pd.DataFrame, indices: pd.DataFrame, data: dict, growth: dict) -> dict:
    data = {"file": table, "checked": list(table), "zeros": dict.fromkeys(indices.index, "missing")} | data
    growth = {"timing": indices["timing"].dropna().to_dict()} | growth
    result = gadus.fit({"data": data}, growth=growth, progress=False)
    return {
        "region": stock["region"],
        "official": stock["last_f_over_fmsy"],
        "verdict": result.summary["verdict"],
        "first_attempt": result.converged and int(result.fit["sample_stats"].attrs["attempts"]) == 1,
    } | result.summary["status"]["f_over_fmsy"]


def trends(data: Path, half: str) -> Runs:
    for stock, table, indices in stocks.assessed(data):
        if stock["core"]:
            yield stock["stock"], partial(status, stock, table, indices, {}, {})


def absolute(data: Path, half: str, *, with_m: bool = False) -> Runs:
    for stock, table, indices in stocks.assessed(data):
        if stock["core"] and (names := indices.index[indices["absolute"]].tolist()):
            growth = {"natural_mortality": stock["M"]} if with_m else {}
            yield stock["stock"], partial(status, stock, table, indices, {"absolute": names}, growth)


def absolute_with_m(data: Path, half: str) -> Runs:
    return absolute(data, half, with_m=True)


def scores(table: pd.DataFrame, guess: float) -> dict[str, float]:
    """A miss is the median factor between F/Fmsy and the official one."""
    errors, official = np.log(table["median"] / table["official"]), table["official"]
    return {
        "stocks": len(table),
        "over the official": np.exp(errors.median()),
        "miss": np.exp(errors.abs().median()),
        "constant's miss": np.exp(np.log(guess / official).abs().median()),
        "held": official.between(table["low"], table["high"]).mean(),
        "too low": (table["high"] < official).mean(),
        "rejected": (table["verdict"] == "reject").mean(),
        "first attempt": table["first_attempt"].mean(),
    }


def ages(data: Path, half: str) -> Runs:
    for name in stocks.AT_AGE[half]:
        table, timing, sam = stocks.from_ages(data, name)
        yield name, partial(advice, table, sam, growth={"timing": timing})


def tunas(data: Path, half: str) -> Runs:
    for name in stocks.PRODUCTION:
        yield name, partial(advice, stocks.production(data, name), {})


def seeds(data: Path, half: str) -> Runs:
    for name, run in [*tunas(data, half), *ices(data, half)]:
        for seed in (0, 1, 2):
            yield f"{name} {seed}", partial(run, seed=seed, fit={"peels": 0})


SUITES = {
    suite.__name__: suite
    for suite in (trends, absolute, absolute_with_m, hidden, sample, ices, ages, tunas, seeds)
}


def show(suite: str, table: pd.DataFrame) -> None:
    print(f"\n{suite}: {len(table)} runs")
    if "region" in table:
        regions = {"all": table, **dict(list(table.groupby("region")))}
        guess = table["official"].median()
        print(
            pd.DataFrame({name: scores(own, guess) for name, own in regions.items()}).T.round(2).to_string()
        )
    elif suite == "hidden":
        held = ((table["low"] <= 1) & (table["high"] >= 1)).mean()
        print(
            f"Median of biomass over the assessed: {table['median'].median():.2f}. Intervals hold {held:.0%}."
        )
    elif suite == "seeds":
        by_stock = table.assign(msy=table["tac"] / table["tac/msy"]).groupby(lambda name: name.split()[0])
        spread = (by_stock["tac"].agg(np.ptp) / by_stock["msy"].median()).fillna(0)
        print(pd.DataFrame({"range / MSY": spread.round(3), "verdicts": by_stock["verdict"].agg(set)}))
    elif suite == "sample":
        print(pd.crosstab(table["held_by"], table["verdict"], margins=True))
        print(table[["tac/last", "tac/msy"]].quantile([0, 0.05, 0.25, 0.5, 0.75, 0.95, 1]).round(2))
        print(f"Closed: {(table['tac'] == 0).sum()}. Converged: {table['converged'].sum()}.")
    else:
        if "fmsy_catch" in table:
            table["inside"] = table["f_over_fmsy"].between(table["f_low"], table["f_high"])
            table["tac/fmsy_catch"] = table["tac"] / table.pop("fmsy_catch")
        print(table.drop(columns=["reasons", "converged"]).round(2).to_string())


def main() -> None:
    arguments = stocks.parser(__doc__)
    arguments.add_argument("results", type=Path)
    arguments.add_argument("suites", nargs="+", choices=SUITES)
    arguments.add_argument("--half", default="report", choices=["choose", "report"])
    given = arguments.parse_args()
    for suite in given.suites:
        folder, rows = given.results / given.half / suite, {}
        folder.mkdir(parents=True, exist_ok=True)
        for name, run in SUITES[suite](given.data, given.half):
            if not (path := folder / f"{name}.json").exists():
                path.write_text(json.dumps(run()))
            rows[name] = json.loads(path.read_text())
        show(suite, pd.DataFrame.from_dict(rows, orient="index"))


if __name__ == "__main__":
    main()
