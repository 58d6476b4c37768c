"""The real stocks that the benchmarks use, as tidy tables."""

import argparse
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from gadus.data.ages.read import read_ages, read_fleets

PRODUCTION = ("albacore", "swos", "bet")
ICES = ("Cod_Faroe", "Cod_NS", "Had_NS", "Ple_7_a", "Sol_7_fg", "Whg_6_a")
AT_AGE = {
    "choose": ("iceland-cod", "nea-saithe", "north-sea-herring", "norway-coastal-cod"),
    "report": ("iceland-haddock", "mackerel", "nea-cod", "north-sea-cod"),
}


def parser(description: str | None) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument(
        "--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared" / "data"
    )
    return arguments


def production(data: Path, stock: str) -> pd.DataFrame:
    """South Atlantic albacore, South Atlantic swordfish (`swos`) or Atlantic bigeye (`bet`)."""
    folder = data / "production"
    if stock == "albacore":
        return pd.read_csv(folder / "polacheck_albacore.csv").rename(columns={"index": "index_cpue"})
    catch, index, se = (
        pd.read_csv(folder / f"iccat_{stock}_{role}.csv", index_col=0) for role in ("catch", "cpue", "se")
    )
    catch.columns, se.columns = ["catch"], index.columns
    table = pd.concat([catch, index.add_prefix("index_"), se.add_prefix("se_")], axis=1)
    return table.rename_axis("year").reset_index()


def assessed(data: Path) -> Iterator[tuple[pd.Series, pd.DataFrame, pd.DataFrame]]:
    """Each stock of `real-stocks`: its facts, its catches and indices, and the facts of those indices."""
    stocks, indices, series = (
        pd.read_csv(data / "real-stocks" / f"{name}.csv") for name in ("stocks", "indices", "series")
    )
    for _, stock in stocks.iterrows():
        own = indices[indices["stock"] == stock["stock"]].set_index("column")
        table = series.loc[series["stock"] == stock["stock"], ["year", "catch", *own.index]]
        yield stock, table[table["year"] <= stock["last_year"]], own


def ram(data: Path) -> dict[str, pd.DataFrame]:
    """The RAM Legacy stocks with 20 or more years of both catch and biomass, in the order of their names."""
    stocks = {}
    for name, rows in pd.read_csv(data / "many-stocks" / "ram_v4491_biomass_catch.csv").groupby("stockid"):
        complete = rows.dropna(subset=["catch", "biomass"])
        if len(complete) >= 20:
            years = pd.RangeIndex(rows["year"].min(), complete["year"].max() + 1, name="year")
            stocks[name] = rows.set_index("year")[["catch", "biomass"]].reindex(years).reset_index()
    return stocks


def ram_half(data: Path, half: str) -> dict[str, pd.DataFrame]:
    """In the order of their names, the stocks fall in turn into the halves "choose" and "report"."""
    return dict(list(ram(data).items())[half == "report" :: 2])


def with_scale_hidden(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """A RAM stock's catches, and an index: its last 30 years of biomass, rescaled, with 20% noise."""
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    index = table["biomass"] * rng.lognormal(-5, 2) * rng.lognormal(0, 0.2, len(table))
    return table[["year", "catch"]].assign(index_survey=index.where(table["year"] > table["year"].max() - 30))


def ices_surveys(data: Path, stock: str) -> tuple[Path, dict[str, float]]:
    """A stock's file, and its official F/Fmsy and catch at Fmsy in the last year with a catch.

    That catch is the real one, times the ratio of the shares that Baranov's equation takes at M = 0.2.
    """
    path = data / "ices-surveys" / f"{stock}.csv"
    catch = pd.read_csv(path).set_index("year")["catch"].dropna()
    official = pd.read_csv(path.with_name("official_2018.csv")).set_index(["file", "year"])
    F, fmsy = official.loc[(stock, catch.index[-1]), ["f", "fmsy"]]
    now, at_fmsy = (f / (f + 0.2) * -np.expm1(-f - 0.2) for f in (F, fmsy))
    return path, {"f_over_fmsy": float(F / fmsy), "fmsy_catch": float(catch.iloc[-1] * at_fmsy / now)}


def from_ages(data: Path, stock: str) -> tuple[pd.DataFrame, dict[str, float], dict[str, float]]:
    """A stock that SAM assessed: catches and biomass indices, their timing, and what SAM made of the ages.

    An index is a survey's numbers at age times the stock weights, over the ages that it has in most years.
    SAM's `fmsy_catch` is at the F that leaves 35% of the unfished spawning stock per recruit, a
    usual proxy for Fmsy, and `f_over_fmsy` is against that F.
    """
    folder = data / "at-age" / stock
    caught, weight, stock_weight, mature, M = (
        read_ages(folder / f"{name}.dat").to_pandas() for name in ("cn", "cw", "sw", "mo", "nm")
    )
    table, timing = pd.DataFrame({"catch": (caught * weight).sum(axis=1, min_count=1).dropna()}), {}
    for number, fleet in enumerate(read_fleets(folder / "survey.dat").values(), start=1):
        seen = fleet.to_pandas().dropna(how="all")
        seen = seen.loc[:, seen.notna().mean() > 0.9].dropna()
        if seen.shape[1] > 2 or list(seen) == [-1]:
            index = seen[-1] if -1 in seen else (seen * stock_weight[seen.columns]).dropna().sum(axis=1)
            table[f"index_{number}"], timing[str(number)] = index, fleet.attrs["timing"]
    states = pd.read_csv(folder / "sam_states.csv").set_index(["year", "age"])
    N, F = (np.exp(states[name].unstack()).fillna(0) for name in ("log_n", "log_f"))
    last = table.index[-1]
    recent = slice(last - 4, last)
    pattern, m, spawning = (x.loc[recent, N.columns].mean() for x in (F, M, stock_weight * mature))

    def spawning_per_recruit(factor: float) -> float:
        survival = np.exp(-m - factor * pattern).to_numpy()
        alive = np.append(1.0, survival[:-1].cumprod())
        return float(alive[:-1] @ spawning[:-1] + alive[-1] / (1 - survival[-1]) * spawning.iloc[-1])

    factors = np.geomspace(0.02, 20, 2000)
    left = np.array([spawning_per_recruit(factor) for factor in factors]) / spawning_per_recruit(0)
    proxy = factors[np.abs(left - 0.35).argmin()] * pattern
    mass = N.loc[last] * weight.loc[last, N.columns]
    sam = {
        "f_over_fmsy": (mass @ F.loc[last]) / (mass @ proxy),
        "fmsy_catch": mass @ (proxy / (proxy + m) * -np.expm1(-proxy - m)),
    }
    return table.rename_axis("year").reset_index(), timing, {key: float(x) for key, x in sam.items()}
