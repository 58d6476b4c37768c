"""The closed loop of a management strategy evaluation, for every operating model.

Each year the operating model gives estimates of the stock, the rule turns them into a TAC, and the operating
model takes the catch and goes on to the next year. The rule gets only the estimates, never the true stock.
Everything is an array over (variant, draw), where a variant is one set of a rule's parameters.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gadus.core.errors import InputError
from gadus.core.progress import Progress, silent
from gadus.core.types import Array
from gadus.policy.compute import parallel
from gadus.policy.compute.gathering import Variables, gathered
from gadus.policy.mse.metrics import LABELS, Tally
from gadus.policy.rules.rule import Variants

CHUNK = 64_000
"""Variants × draws in one piece of work: enough to hide Python's overhead, few enough to stay in cache."""


class Simulator(Protocol):
    """An operating model, or a wrapper of one. It holds all its noise, and the loop never changes it."""

    years: NDArray[np.int64]
    draws: NDArray[Any]
    reference: Mapping[str, Array]
    """`blim`, `bmsy`, `fmsy` and `collapse`, by draw, in terms of the records `biomass` and `fishing`.
    Also `msy`, which is `fmsy` times `bmsy` only where `fishing` is the catch over `biomass`."""
    history: Mapping[str, Any]
    """First values of each `last_<name>` that rules see. Afterwards it is last year's `<name>`: what was
    seen under that name or else, for TACs and catches, what was recorded. `last_tac` and `last_catch` are
    needed, and `last_<stock>_tac` for each further stock that has a rule."""
    labels: Mapping[str, tuple[str, str]]
    """Long name and units of the records to keep as paths, and of the model's own metrics."""

    def start(self, variants: int) -> Any:
        """A fresh state for so many variants."""

    def observe(self, state: Any, t: int) -> dict[str, Any]:
        """The estimates in year t, which stay as they are when the state moves on."""

    def advance(self, state: Any, t: int, tac: Array, others: Mapping[str, Array]) -> dict[str, Array]:
        """Take the catches and go on to the next year. `others` holds TACs of further stocks, if any.

        Returns year t's records as new C-ordered arrays: `biomass` (the stock that Blim refers to), `catch`,
        `fishing` (what Fmsy refers to), and any more.
        """

    def metrics(self, state: Any) -> dict[str, Array]:
        """The model's own metrics after the last year, among them the discounted `objective`."""


def steps(model: Simulator, rule: Variants, state: Any) -> Iterator[tuple[dict[str, Array], Array]]:
    """Run the loop from `state`, giving each year's records and the catch of the year before."""
    shape = (len(rule), len(model.draws))
    decide = rule.decider(model.draws)
    others = {
        stock: other.decider(model.draws, last=f"last_{stock}_tac") for stock, other in rule.others.items()
    }
    last = {name: np.full(shape, value, dtype=float) for name, value in model.history.items()}
    for t, year in enumerate(model.years.tolist()):
        seen = last | model.observe(state, t) | {"year": year}
        tac = decide(seen, t)
        further = {stock: np.broadcast_to(other(seen, t), shape).copy() for stock, other in others.items()}
        record = model.advance(state, t, tac, further)
        record |= {"tac": tac} | {f"{stock}_tac": value for stock, value in further.items()}
        yield record, last["last_catch"]
        known = {name: value for name, value in record.items() if name.endswith(("tac", "catch"))} | seen
        last = {name: known.get(name.removeprefix("last_"), value) for name, value in last.items()}


def _run(model: Simulator, keep: bool, rule: Variants) -> Variables:
    shape = len(rule), len(model.draws)
    state, tally = model.start(len(rule)), Tally(shape, model.years, model.reference)
    for t, (record, last_catch) in enumerate(steps(model, rule, state)):
        tally.add(t, record, last_catch)
        if t == 0:
            kept = [name for name in record if keep and (name == "tac" or name in model.labels)]
            first_tac, paths = record["tac"], {name: np.empty((len(model.years), *shape)) for name in kept}
        for name, path in paths.items():
            path[t] = record[name]
    groups = {
        ("rule", "draw"): tally.by_draw() | {"first_tac": first_tac} | model.metrics(state),
        ("rule", "year"): tally.by_year(),
        ("rule", "draw", "year"): {name: np.moveaxis(path, 0, -1) for name, path in paths.items()},
    }
    return {name: (dims, values) for dims, group in groups.items() for name, values in group.items()}


def _piece_size(variants: int, draws: int) -> int:
    """The variants in one piece of work. Large work is split so that each core gets equally many pieces."""
    if variants * draws <= CHUNK / 2:
        return variants
    rounds = math.ceil(variants / max(1, CHUNK // draws) / parallel.cores())
    return math.ceil(variants / (rounds * parallel.cores()))


def simulate(
    model: Simulator, rules: Sequence[Variants], *, paths: bool = True, progress: Progress = silent
) -> xr.Dataset:
    """Metrics over (rule, draw), probabilities over (rule, year) and paths over (rule, draw, year).

    `rule` has one label for each variant. On a cluster the paths stay there, as chunked Dask arrays.
    """
    labels = [label for rule in rules for label in rule.labels]
    if not labels:
        raise InputError("there is no rule to test.")
    pieces = [piece for rule in rules for piece in rule.chunks(_piece_size(len(rule), len(model.draws)))]
    work = partial(_run, model, paths)
    variables = gathered(work, pieces, large={"draw", "year"}, task="Simulating rules", progress=progress)
    cube = xr.Dataset(variables, {"rule": labels, "draw": model.draws, "year": model.years})
    known = LABELS | {"first_tac": ("TAC in the first year", LABELS["tac"][1])} | dict(model.labels)
    for name in variables:
        cube[name].attrs = dict(zip(("long_name", "units"), known.get(name, (name, "1")), strict=True))
    return cube
