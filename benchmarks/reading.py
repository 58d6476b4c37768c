"""Time and memory of reading made-up tables, at a usual size and at ten times that.

python benchmarks/reading.py
"""

import random
import tempfile
import time
import tracemalloc
from pathlib import Path

from gadus.data.describe import describe

SIZES = [(1, 60, 7), (1, 600, 7), (1, 600, 70), (60, 50, 1), (600, 50, 1)]


def write(path: Path, stocks: int, years: int, indices: int) -> None:
    rng = random.Random(0)
    lines = ["stock,year,catch," + ",".join(f"index_{i}" for i in range(indices))]
    for stock in range(stocks):
        for year in range(2020 - years + 100, 2120):
            lines.append(
                f"s{stock},{year}," + ",".join(f"{rng.uniform(1, 999):.2f}" for _ in range(indices + 1))
            )
    path.write_text("\n".join(lines))


def main() -> None:
    print("| Stocks × years × indices | CPU seconds | Peak MB |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for size in SIZES:
            write(path := Path(folder, "table.csv"), *size)
            start = time.process_time()
            describe([path])
            seconds = time.process_time() - start
            tracemalloc.start()
            describe([path])
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            print(f"| {' × '.join(map(str, size))} | {seconds:.2f} | {peak:.1f} |", flush=True)


if __name__ == "__main__":
    main()
