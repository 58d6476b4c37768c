"""The solvers, the closed loop and start-up, each against its peer in one run.

    python benchmarks/policy_speed.py

"Equal accuracy" is the mean error of the harvest over 18 stocks from 0.1 K to 0.95 K, against a much finer
solution. The peer gets the cheapest setting at which it is as accurate as gadus is by default.
"""

from typing import Any

import numpy as np
import xarray as xr
from peers import costate_rule, discrete_rule, numpy_loop
from timing import on_cores, process, seconds, show

from gadus.core.noise import Noise
from gadus.data import bundled
from gadus.models.economics import COST, DEMAND, log_mean
from gadus.models.growth import GROWTH
from gadus.policy.biomass.fishery import Fishery
from gadus.policy.biomass.optimal.feedback import solve_rules
from gadus.policy.biomass.settings import BiomassEvaluation
from gadus.policy.biomass.system import model_of
from gadus.policy.compute import parallel
from gadus.policy.mse.loop import simulate
from gadus.policy.rules.rule import Rule
from gadus.policy.settings import PolicySettings

PRICE, C, SD, DISCOUNT = 80.0, 120.0, 0.1, 0.05
STOCKS = np.linspace(0.1, 0.95, 18)
SAMPLED = 3
"""Draws on which the peer is run and accuracy is measured."""


def cod(draws: int, *, economics: bool = True, sd: float = SD, **policy: Any) -> Fishery:
    """Icelandic cod as a logistic stock, with some doubt about r and K."""
    rng = np.random.default_rng(0)
    r, K = rng.lognormal(np.log(0.5), 0.2, draws), rng.lognormal(np.log(3000), 0.15, draws)
    fixed = {
        "process_sd": sd,
        "demand_price": PRICE,
        "cost_c": C,
        "cost_harvest_power": 2,
        "cost_stock_power": 1,
    }
    values = {
        name: ("draw", np.full(draws, value, dtype=float))
        for name, value in (fixed | {"r": r, "K": K}).items()
    }
    past = {"biomass": (("draw", "year"), np.outer(K, [0.4, 0.4])), "catch": ("year", [300, np.nan])}
    data = xr.Dataset(values | past, {"draw": np.arange(draws), "year": [1999, 2000]})
    forms = (DEMAND.get("constant"), COST.get("power")) if economics else (None, None)
    return Fishery(data, (GROWTH.get("logistic"),), *forms, PolicySettings(**policy))


def harvests(fishery: Fishery, cube: xr.Dataset) -> np.ndarray:
    return np.array(
        [np.interp(STOCKS * fishery["K"][d], cube.biomass, cube.harvest[0, d]) for d in range(SAMPLED)]
    )


def against(
    work: str, peer: str, fishery: Fishery, exact: np.ndarray, other: Any, settings: list[Any]
) -> dict[str, Any]:
    def error(found: np.ndarray) -> float:
        return float(np.abs(found - exact).mean() / exact.mean())

    def sampled(setting: Any) -> np.ndarray:
        return np.array([other(d, setting) for d in range(SAMPLED)])

    ours = error(harvests(fishery, solve_rules(fishery)))
    for setting in settings:
        if (theirs := error(sampled(setting))) <= ours:
            break
    each, time_theirs = seconds(lambda: solve_rules(fishery), lambda: sampled(setting), repeats=5)
    each, time_theirs = each / len(fishery), time_theirs / SAMPLED
    return {
        "work": f"{work}: {each * 1e3:.3g} ms a draw, error {ours:.1e}",
        "peer": f"{peer} {setting:g}: {time_theirs * 1e3:.3g} ms, error {theirs:.1e}",
        "ratio": time_theirs / each,
        "target": 50,
    }


def annual() -> dict[str, Any]:
    fishery = cod(1000)
    few = fishery.take(slice(SAMPLED))

    def quantecon(d: int, nodes: int) -> np.ndarray:
        r, K = fishery["r"][d], fishery["K"][d]

        def growth(x: np.ndarray) -> np.ndarray:
            return r * x * (1 - x / K)

        def profit(h: np.ndarray, x: np.ndarray) -> np.ndarray:
            return PRICE * h - C * h**2 / log_mean(x, np.maximum(x + growth(x) - h, 1e-9))

        x, h, _ = discrete_rule(growth, profit, top=1.3 * K, sd=SD, discount=DISCOUNT, nodes=nodes)
        return np.interp(STOCKS * K, x, h)

    exact = harvests(few, solve_rules(few, nodes=1000))
    return against(
        "Annual rule", "QuantEcon `DiscreteDP`, nodes", fishery, exact, quantecon, [100, 200, 400, 800]
    )


def continuous() -> dict[str, Any]:
    fishery = cod(4000, sd=0, time="continuous")

    def scipy(d: int, rtol: float) -> np.ndarray:
        K = fishery["K"][d]
        return costate_rule(fishery["r"][d], K, PRICE, 0, C, DISCOUNT, STOCKS * K, rtol=rtol)[1]

    exact = np.array([scipy(d, 1e-11) for d in range(SAMPLED)])
    tolerances = [1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8]
    return against("Continuous rule", "SciPy `solve_ivp`, rtol", fishery, exact, scipy, tolerances)


def loop() -> list[dict[str, Any]]:
    fishery, rates, years = cod(4000, economics=False), np.linspace(0.01, 0.4, 200), 50
    world = model_of(fishery, BiomassEvaluation(years=years), Noise(0))
    rules = [Rule.model_validate({"name": "grid", "form": "constant-rate", "rate": rates}).variants()]
    errors, shocks = np.random.default_rng(0).lognormal(0, 0.1, (2, years, len(fishery)))
    r, K, count = fishery["r"], fishery["K"], len(rates) * len(fishery) * years

    def in_numpy() -> Any:
        return [numpy_loop(r, K, 0.4 * K, rate, errors, shocks, discount=DISCOUNT) for rate in rates]

    def ours() -> Any:
        return simulate(world, rules, paths=False)

    peer, *walls = seconds(in_numpy, on_cores(1, ours), on_cores(2, ours), repeats=15)
    speed = f"{count / walls[0] / 1e6:.0f} million rule-years a second"
    return [
        {
            "work": f"Biomass loop, one core: {speed}",
            "peer": "the same in NumPy",
            "ratio": peer / walls[0],
            "target": 5,
        },
        {"work": "Biomass loop, two cores", "peer": "one core", "ratio": walls[0] / walls[1], "target": 1.7},
    ]


def start_up() -> list[dict[str, Any]]:
    def fastest(*arguments: Any) -> float:
        return min(process(*arguments)[0] for _ in range(4))

    pymc, file = fastest("-c", "import pymc"), bundled.FOLDER / "northern-cod" / "northern-cod.csv"
    times = {"--help": fastest("-m", "gadus", "--help"), "check": fastest("-m", "gadus", "check", file)}
    peer = f"importing PyMC: {pymc:.2f} s"
    return [
        {"work": f"`gadus {name}`: {t:.2f} s", "peer": peer, "ratio": pymc / t, "target": 4}
        for name, t in times.items()
    ]


def measure() -> list[dict[str, Any]]:
    with parallel.workers(cores=1):
        solvers = [annual(), continuous()]
    return [*solvers, *loop(), *start_up()]


if __name__ == "__main__":
    show(measure())
