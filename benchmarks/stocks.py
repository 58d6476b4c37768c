"""The real stocks that the growth benchmarks use, as tidy tables."""

import argparse
from pathlib import Path

import pandas as pd

PRODUCTION = ("albacore", "swos", "bet")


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


def ram(data: Path) -> dict[str, pd.DataFrame]:
    """The RAM Legacy stocks with 20 or more years of both catch and biomass, in the order of their names."""
    stocks = {}
    for name, rows in pd.read_csv(data / "many-stocks" / "ram_v4491_biomass_catch.csv").groupby("stockid"):
        complete = rows.dropna(subset=["catch", "biomass"])
        if len(complete) >= 20:
            years = pd.RangeIndex(rows["year"].min(), complete["year"].max() + 1, name="year")
            stocks[name] = rows.set_index("year")[["catch", "biomass"]].reindex(years).reset_index()
    return stocks
