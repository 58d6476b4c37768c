"""Advise on every RAM Legacy stock that has 20 or more years with both catch and biomass.

python benchmarks/many_stocks.py --out DIR [--data DIR] [--sample N]
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from timing import SHARED

import gadus
from gadus.batch_cube import tally


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=SHARED)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--sample", type=int, help="run only so many, chosen at random")
    arguments = parser.parse_args()
    table = pd.read_csv(arguments.data / "many-stocks" / "ram_v4491_biomass_catch.csv")
    complete = table.dropna(subset=["biomass", "catch"]).groupby("stockid").size()
    stocks = np.random.default_rng(0).permutation(complete.index[complete >= 20])[: arguments.sample]
    start = time.perf_counter()
    cube = gadus.batch(
        table.set_index("stockid").loc[stocks].reset_index(),
        out=arguments.out,
        fit={"peels": 0},
        policy={"draws": 1000},
    )
    print(f"{tally(cube)} It took {(time.perf_counter() - start) / 60:.1f} minutes.")
    for stock in cube.stock.values[~cube.converged.values]:
        one = cube.sel(stock=stock)
        print(f"{stock}: {one.reason.item() or one.warnings.item().splitlines()[0]}")


if __name__ == "__main__":
    main()
