"""The closed loop, for every operating model.

Each year the operating model gives the manager estimates, the rule turns them into a TAC, and the model
takes the catch and moves on. The rule is handed the estimates and nothing else, so it cannot see the truth.
Everything is an array over (variant, draw), where a variant is one set of a rule's parameters.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gadus.models.errors import InputError
from gadus.models.progress import Progress, silent
from gadus.policy import parallel
from gadus.policy.metrics import LABELS, Tally
from gadus.policy.rules import Variants

Array = NDArray[np.float64]

CHUNK = 32_000
"""Variants × draws in one piece of work: enough to hide Python's overhead, few enough to stay in cache."""


class World(Protocol):
    """An operating model. It holds its draws and all its noise, and the loop never changes it."""

    years: NDArray[np.int64]
    draws: NDArray[Any]
    reference: Mapping[str, Array]
    """`blim`, `bmsy`, `fmsy` and `collapse`, by draw, in terms of the records `biomass` and `fishing`."""
    history: Mapping[str, Any]
    """First values of each `last_<name>` that rules see. Afterwards it is last year's `<name>`: what was
    seen under that name or else, for TACs and catches, what was recorded. `last_tac` and `last_catch` are
    needed, and `last_<stock>_tac` for each further stock that has a rule."""
    labels: Mapping[str, tuple[str, str]]
    """Long name and units of the records to keep as paths, and of the model's own metrics."""

    def start(self, variants: int) -> Any:
        """A fresh state for so many variants."""

    def observe(self, state: Any, t: int) -> dict[str, Any]:
        """What the manager sees in year t, as new arrays that share nothing with the state."""

    def advance(self, state: Any, t: int, tac: Array, others: Mapping[str, Array]) -> dict[str, Array]:
        """Take the catches and move the state on a year. `others` holds TACs of further stocks, if any.

        Returns year t's records as new C-ordered arrays: `biomass` (the stock that Blim refers to), `catch`,
        `fishing` (what Fmsy refers to), and any more.
        """

    def metrics(self, state: Any) -> dict[str, Array]:
        """The model's own metrics after the last year, among them the discounted `objective`."""


def steps(world: World, rule: Variants, state: Any) -> Iterator[tuple[dict[str, Array], Array]]:
    """Run the loop from `state`, giving each year's records and the catch of the year before."""
    shape = (len(rule), len(world.draws))
    decide = rule.decider(world.draws)
    others = {
        stock: other.decider(world.draws, last=f"last_{stock}_tac") for stock, other in rule.others.items()
    }
    last = {name: np.full(shape, value, dtype=float) for name, value in world.history.items()}
    for t, year in enumerate(world.years.tolist()):
        seen = world.observe(state, t) | last | {"year": year}
        tac = decide(seen, t)
        further = {stock: np.broadcast_to(other(seen, t), shape).copy() for stock, other in others.items()}
        record = world.advance(state, t, tac, further)
        record |= {"tac": tac} | {f"{stock}_tac": value for stock, value in further.items()}
        yield record, last["last_catch"]
        known = {name: value for name, value in record.items() if name.endswith(("tac", "catch"))} | seen
        last = {name: known.get(name.removeprefix("last_"), value) for name, value in last.items()}


def _run(world: World, keep: bool, rule: Variants) -> dict[str, dict[str, Any]]:
    shape = (len(rule), len(world.draws))
    state, tally = world.start(len(rule)), Tally(shape, world.years, world.reference)
    paths: dict[str, Any] = {}
    for t, (record, last_catch) in enumerate(steps(world, rule, state)):
        tally.add(t, record, last_catch)
        if t == 0:
            first_tac = record["tac"]
            kept = [name for name in record if name in world.labels or name == "tac"] if keep else []
            paths = {name: np.empty((len(world.years), *shape)) for name in kept}
        for name, path in paths.items():
            path[t] = record[name]
    return {
        "draw": tally.by_draw() | {"first_tac": first_tac} | world.metrics(state),
        "year": tally.by_year(),
        "paths": {name: np.moveaxis(path, 0, -1) for name, path in paths.items()},
    }


_DIMS = {"draw": ("rule", "draw"), "year": ("rule", "year"), "paths": ("rule", "draw", "year")}


def simulate(
    world: World, rules: Sequence[Variants], *, paths: bool = True, progress: Progress = silent
) -> xr.Dataset:
    """Metrics over (rule, draw), probabilities over (rule, year) and paths over (rule, draw, year).

    `rule` has one label for each variant. On a cluster the paths stay there, as chunked Dask arrays.
    """
    labels = [label for rule in rules for label in rule.labels]
    if not labels:
        raise InputError("there is no rule to test.")
    pieces = [piece for rule in rules for piece in rule.chunks(max(1, CHUNK // len(world.draws)))]
    work = partial(_run, world, paths)
    gather = _on_cluster if paths and parallel.cluster() is not None else _here
    variables = gather(work, pieces, progress)
    cube = xr.Dataset(variables, {"rule": labels, "draw": world.draws, "year": world.years})
    known = LABELS | {"first_tac": ("TAC in the first year", LABELS["tac"][1])} | dict(world.labels)
    for name in variables:
        cube[name].attrs = dict(zip(("long_name", "units"), known.get(name, (name, "1")), strict=True))
    return cube


def _here(work: Any, pieces: Sequence[Variants], progress: Progress) -> dict[str, Any]:
    variables: dict[str, Any] = {}
    total, at = sum(map(len, pieces)), 0
    outcomes = parallel.each(work, pieces, task="Simulating rules", progress=progress)
    for piece, outcome in zip(pieces, outcomes, strict=True):
        for kind, arrays in outcome.items():
            for name, array in arrays.items():
                if name not in variables:
                    variables[name] = (_DIMS[kind], np.full((total, *array.shape[1:]), np.nan))
                variables[name][1][at : at + len(piece)] = array
        at += len(piece)
    return variables


def _on_cluster(work: Any, pieces: Sequence[Variants], progress: Progress) -> dict[str, Any]:
    import dask
    import dask.array

    futures = parallel.submit(work, pieces)
    light = [parallel.cluster().submit(_without_paths, future) for future in futures]
    outcomes = []
    for done, future in enumerate(light, start=1):
        outcomes.append(future.result())
        progress("Simulating rules", done / len(light))
    variables: dict[str, Any] = {
        name: (_DIMS[kind], np.concatenate([outcome[kind][name] for outcome in outcomes]))
        for kind in ("draw", "year")
        for name in outcomes[0][kind]
    }
    for name in outcomes[0]["paths"]:
        chunks = [
            dask.array.from_delayed(dask.delayed(future)["paths"][name], outcome["paths"][name], float)
            for future, outcome in zip(futures, outcomes, strict=True)
        ]
        variables[name] = (_DIMS["paths"], dask.array.concatenate(chunks))
    return variables


def _without_paths(outcome: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    return outcome | {"paths": {name: path.shape for name, path in outcome["paths"].items()}}
