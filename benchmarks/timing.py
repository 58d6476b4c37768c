"""What the speed benchmarks share."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


def seconds(
    work: Callable[[], Any], *, repeats: int = 5, clock: Callable[[], float] = time.process_time
) -> float:
    """The shortest of several runs, after one that warms the caches."""
    work()
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def process(*arguments: Any, cwd: Path | None = None) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and peak megabytes of a new Python process. Linux only."""
    start, quiet = time.perf_counter(), subprocess.DEVNULL
    child = subprocess.Popen([sys.executable, *map(str, arguments)], cwd=cwd, stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode not in (0, 3):
        raise RuntimeError(f"{arguments} exited with {child.returncode}")
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def show(rows: Sequence[dict[str, Any]]) -> None:
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Work | Peer | Ratio | Target | Met |\n|---|---|---|---|---|")
    for row in rows:
        met = "yes" if row["ratio"] >= row["target"] else "**no**"
        print(f"| {row['work']} | {row['peer']} | {row['ratio']:.3g}× | {row['target']:g}× | {met} |")
