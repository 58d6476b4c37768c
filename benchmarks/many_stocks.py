"""Advise on every RAM Legacy stock that has 20 or more years with both catch and biomass.

python benchmarks/many_stocks.py --out DIR [--data DIR]
"""

import argparse
import time
from pathlib import Path

import pandas as pd
from timing import SHARED

import gadus
from gadus.batch_cube import tally


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=SHARED)
    parser.add_argument("--out", type=Path, required=True)
    arguments = parser.parse_args()
    table = pd.read_csv(arguments.data / "many-stocks" / "ram_v4491_biomass_catch.csv")
    complete = table.dropna(subset=["biomass", "catch"]).groupby("stockid").size()
    start = time.perf_counter()
    cube = gadus.batch(table[table["stockid"].isin(complete.index[complete >= 20])], out=arguments.out)
    print(f"{tally(cube)} It took {(time.perf_counter() - start) / 60:.1f} minutes.")
    for stock in cube.stock.values[~cube.converged.values]:
        one = cube.sel(stock=stock)
        print(f"{stock}: {one.reason.item() or one.warnings.item().splitlines()[0]}")


if __name__ == "__main__":
    main()
