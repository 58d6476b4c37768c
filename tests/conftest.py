import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import tomli_w
from filelock import FileLock

from gadus.data import bundled
from gadus.data.options import Options
from gadus.data.read import read_table

# The tests run in several processes, where threads inside small matrix products only get in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")
# A background job inherits "ignore" for Ctrl-C, which some tests send.
signal.signal(signal.SIGINT, signal.default_int_handler)

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared():
    """The folder of real data, which is not part of the project."""
    if not SHARED.is_dir():
        pytest.skip("the real data are not redistributable, and ../shared/data is absent")
    return SHARED


@pytest.fixture(scope="session")
def make_fishery():
    """Build a fishery from arrays of parameters. `stock` gives it a state to simulate from, in 2000."""

    def make(growth="logistic", demand=None, *, draws=1, stock=None, last_catch=0.0, policy=None, **values):
        import numpy as np
        import xarray as xr

        from gadus.models.economics import COST, DEMAND
        from gadus.models.growth import GROWTH
        from gadus.policy.biomass.fishery import Fishery
        from gadus.policy.settings import PolicySettings

        data = {name: ("draw", np.broadcast_to(value, draws).astype(float)) for name, value in values.items()}
        data = xr.Dataset(data, {"draw": np.arange(draws)})
        if stock is not None:
            data["biomass"] = (
                ("draw", "year"),
                np.broadcast_to(np.reshape(stock, (-1, 1)), (draws, 2)).astype(float),
            )
            data = data.assign(catch=("year", [last_catch, np.nan])).assign_coords(year=[1999, 2000])
        cost = COST.get("power") if "cost_c" in values else None
        demand = demand and DEMAND.get(demand)
        return Fishery(data, (GROWTH.get(growth),), demand, cost, PolicySettings(**policy or {}))

    return make


@pytest.fixture(scope="session")
def command():
    """Run the command line in a new process, as a user does."""

    def run(*arguments, cwd=None, **options):
        call = [sys.executable, "-m", "gadus", *map(str, arguments)]
        return subprocess.run(call, capture_output=True, encoding="utf-8", cwd=cwd, check=False, **options)

    return run


@pytest.fixture(scope="session")
def advised(command, tmp_path_factory):
    """The folder of `gadus advise INPUT`, run once for all tests and workers. Do not change it."""
    root = tmp_path_factory.getbasetemp()
    root = root.parent if "PYTEST_XDIST_WORKER" in os.environ else root

    def folder(source):
        out = root / f"advised-{Path(source).stem}"
        with FileLock(f"{out}.lock"):
            if not (out / "report.html").exists():
                done = command("advise", source, "--out", out)
                assert done.returncode == 0, done.stderr
        return out

    return folder


@pytest.fixture(scope="session")
def brief():
    """Tables that make a real run as short as it can be."""
    return {
        "fit": {"peels": 0},
        "policy": {"draws": 40, "nodes": 60},
        "bayes": {"knots": 3, "information": False},
        "evaluation": {"years": 5, "draws": 100},
    }


@pytest.fixture(scope="session")
def draws_by_age():
    """Make a Dataset of draws by year and age, as `posterior` takes it, around a simulated stock.

    The true stock has M = 0.2, ages 1 to 8+, and 2 S exp(−S / 400) recruits with a log sd of 0.25. Each draw
    has errors in its year classes and in F, which grow towards the last year. Its numbers run to 2021, and
    follow from its own F, with survival noise of sd `noise`. With `error=0`, every draw is the true stock.
    """

    def make(count=200, *, error=0.15, noise=0.0, seed=0):
        import numpy as np
        import xarray as xr

        years, ages, rng = np.arange(1985, 2022), np.arange(1, 9), np.random.default_rng(seed)
        weight, maturity = 0.05 * ages**2.0, np.clip((ages - 2) / 3, 0, 1)
        F = np.outer(0.45 + 0.3 * np.sin(years / 5), np.clip(ages / 4, 0, 1) ** 2)
        shocks = np.exp(np.random.default_rng(0).normal(0, 0.25, len(years)))

        def cohorts(first, recruits, F, noise):
            N = [first]
            for t in range(1, len(years)):
                left = N[-1] * np.exp(-F[:, t - 1] - 0.2)
                left = np.column_stack([left[:, :-2], left[:, -2:].sum(axis=1)])
                N.append(np.column_stack([recruits(t, N[-1]), left * rng.lognormal(0, noise, left.shape)]))
            return np.stack(N, axis=1)

        def ricker(t, N):
            return 2 * (S := N @ (weight * maturity)) * np.exp(-S / 400) * shocks[t]

        true = cohorts(300 * np.exp(-0.5 * np.arange(8))[None], ricker, F[None], 0)
        late = error * (0.3 + 0.7 * 0.8 ** (years[-1] - years))
        shared, own = rng.normal(size=(count, 1)), rng.normal(size=(count, len(years)))
        recruits = true[..., 0] * np.exp(late * (0.8 * shared + 0.6 * own))
        F = F * np.exp(-late * shared)[..., None] * rng.lognormal(0, error / 3, (count, 1, len(ages)))
        N = cohorts(np.repeat(true[:, 0], count, axis=0), lambda t, N: recruits[:, t], F, noise)
        F[:, -1], dims = np.nan, ("draw", "year", "age")
        biology = {"natural_mortality": 0.2 + 0 * weight, "maturity": maturity}
        biology |= {"weight": weight, "stock_weight": weight}
        variables = {"numbers": (dims, N), "fishing": (dims, F)} | {k: ("age", x) for k, x in biology.items()}
        return xr.Dataset(variables, {"year": years, "age": ages})

    return make


@pytest.fixture
def cod_study(tmp_path, brief):
    """A brief study of northern cod, in a folder of its own. Calling it with tables rewrites the file."""
    shutil.copy(bundled.FOLDER / "northern-cod" / "northern-cod.csv", tmp_path / "cod.csv")

    def write(**tables):
        study = {"data": {"file": "cod.csv"}} | brief
        study |= {k: study.get(k, {}) | v if isinstance(v, dict) else v for k, v in tables.items()}
        (tmp_path / "cod.toml").write_text(tomli_w.dumps(study), encoding="utf-8")
        return tmp_path / "cod.toml"

    return write


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture
def read_text(tmp_path):
    def read(content, role="file", **options):
        (tmp_path / "stock.txt").write_text(content.replace("¶", "\n"), encoding="utf-8")
        return read_table({role: tmp_path / "stock.txt"}, Options(**options))

    return read
