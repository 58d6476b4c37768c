"""The public path of the sampler: `nutpie.compile_pymc_model` and `nutpie.sample`, and nothing private.

nutpie compiles the lengths of the free variables and the starting point into its code. Every peel and every
stock would then need its own compilation. So nutpie is given a model with one free vector u, whose length is
the next power of two. With n free values in the real model, these are

    start + jitter · u[:n]

and the rest of u is standard normal, and independent of them. nutpie starts u uniformly between −1 and 1, so
the chains start as they do on the fast path. The data, the lengths, `start` and `jitter` can change
without a new compilation. They are packed into two shared vectors, since nutpie compiles slowly when a model
has many shared variables.
"""

import inspect
import itertools
import math
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gadus.core.progress import Progress
from gadus.core.types import Array
from gadus.estimation.sampling.model import Model, identity
from gadus.estimation.sampling.run import (
    COMPILING,
    POLL,
    STATISTICS,
    Report,
    Run,
    RunSettings,
    SamplingError,
    split,
    thinned_statistics,
    wait,
)

SHORTEST = 8
"""The least length of u."""

_programs: dict[str, "PublicProgram"] = {}
_one_thread = threading.Lock()


def prepare(model: Model, progress: Progress) -> Callable[[RunSettings, Report], Run]:
    """Compile `model`, unless this process has done so, and return a function that runs NUTS on it."""
    own: list[Any] = []
    key = identity(model, own)
    with _one_thread:
        if key not in _programs:
            with _compiling(progress):
                _programs[key] = PublicProgram(model, own)
        program = _programs[key]
        length = max(SHORTEST, 1 << (len(model.start_vector(program.graph.free_dims)) - 1).bit_length())
        if length not in program.densities:
            with _compiling(progress):
                program.compile_density(model, length)
            progress(COMPILING, 1)
    return lambda settings, report: program.run(model, length, settings, report)


@contextmanager
def _compiling(progress: Progress) -> Iterator[None]:
    progress(COMPILING, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the compilers' notes on speed and caching are of no use to a user
        from gadus.estimation.sampling.graph import compiler_settings

        with compiler_settings():
            yield


class PublicProgram:
    """The compiled functions that serve all models with one graph."""

    def __init__(self, model: Model, own: list[Any]) -> None:
        import pytensor.tensor as pt

        from gadus.estimation.sampling.graph import ModelGraph, joined, numba_function

        self.graph, self._own_functions = ModelGraph(model), own
        self.densities: dict[int, Any] = {}
        """nutpie's compiled model, for each length of u."""
        point, inputs = pt.dvector(), self.graph.inputs
        self._record = numba_function([point, *inputs], [self._at(joined(self.graph.values), point, inputs)])
        self._record(model.start_vector(self.graph.free_dims), *model.inputs)  # Numba compiles at first use
        self._recording = threading.Lock()

    def _at(self, output: Any, point: Any, inputs: list[Any]) -> Any:
        """`output`, with the free variables read from the vector `point`, and the data from `inputs`."""
        from pytensor.graph.replace import graph_replace

        graph, end = self.graph, 0
        lengths = dict(zip(reversed(graph.dims), reversed(inputs), strict=False))
        replacements = {old: new for old, new in zip(graph.inputs, inputs, strict=True) if old is not new}
        for variable, dims in zip(graph.free, graph.free_dims.values(), strict=True):
            shape = [lengths[dim] for dim in dims]
            begin, end = end, end + math.prod(shape)
            value = point[begin:end].reshape(shape) if dims else point[begin]
            replacements[variable] = variable.type.filter_variable(value)
        return graph_replace(graph.on_inputs([output]), replacements, strict=False)[0]

    def _arrays(self, model: Model) -> list[NDArray[Any]]:
        return [model.start_vector(self.graph.free_dims), np.array(model.jitter, dtype=float), *model.inputs]

    def compile_density(self, model: Model, length: int) -> None:
        import nutpie
        import pymc as pm
        import pytensor

        arrays = self._arrays(model)
        shared = {name: pytensor.shared(vector, name=name) for name, vector in _pack(arrays).items()}
        start, jitter, *inputs = _unpack(arrays, **shared)
        with pm.Model(check_bounds=False) as padded:
            u, used = pm.Flat("u", shape=length), start.shape[0]
            pm.Potential("model", self._at(self.graph.logp, start + jitter * u[:used], inputs))
            pm.Potential("padding", -0.5 * (u[used:] ** 2).sum())
        self.densities[length] = nutpie.compile_pymc_model(padded)

    def run(self, model: Model, length: int, settings: RunSettings, report: Report) -> Run:
        arrays = self._arrays(model)
        start, compiled = arrays[0], self.densities[length].with_data(**_pack(arrays))
        report(0)
        trace = _sample(compiled, settings, report)
        columns = {name: trace["sample_stats"][name].to_numpy() for name in STATISTICS}
        u = trace["posterior"]["u"].to_numpy()
        if u.shape[:2] != (settings.chains, settings.draws * settings.thin) or np.isnan(u).any():
            raise SamplingError("the sampler stopped before it had finished")
        u, used = u[:, settings.thin - 1 :: settings.thin], len(start)
        statistics = thinned_statistics(columns, settings.thin)
        # Take the padding's term out of the log density.
        statistics["lp"] = statistics["lp"] + 0.5 * (u[..., used:] ** 2).sum(axis=-1)
        values = self._values(model, start + model.jitter * u[..., :used])
        return Run(values, self.graph.recorded_dims, statistics)

    def _values(self, model: Model, points: Array) -> dict[str, Array]:
        inputs = model.inputs
        with self._recording:
            rows = np.array([[self._record(point, *inputs)[0] for point in chain] for chain in points])
        return split(rows, model.shapes(self.graph.recorded_dims))


def _pack(arrays: list[NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """All values in two vectors. The integers start with a row (begin, end, length, ...) for each array."""
    ends = {"f": 0, "i": sum(2 + array.ndim for array in arrays)}
    rows = []
    for array in arrays:
        begin = ends[array.dtype.kind]
        ends[array.dtype.kind] += array.size
        rows += [begin, begin + array.size, *array.shape]
    floats, integers = ([array.ravel() for array in arrays if array.dtype.kind == kind] for kind in "fi")
    return {"floats": np.concatenate(floats), "integers": np.concatenate([rows, *integers], dtype=np.int64)}


def _unpack(like: list[NDArray[Any]], floats: Any, integers: Any) -> Iterator[Any]:
    """The inverse of `_pack`, on tensors. Only the types and numbers of dimensions are taken from `like`."""
    cells = (integers[i] for i in itertools.count())
    for array in like:
        begin, end, *shape = itertools.islice(cells, 2 + array.ndim)
        vector = floats if array.dtype.kind == "f" else integers
        if array.ndim == 0:
            yield vector[begin]
        else:
            yield vector[begin:end] if array.ndim == 1 else vector[begin:end].reshape(shape)


def _sample(compiled: Any, settings: RunSettings, report: Report) -> Any:
    """nutpie's trace. It samples in the background, since it would otherwise return a part after Ctrl-C."""
    import nutpie

    renamed = "adaptation" in inspect.signature(nutpie.sample).parameters
    low_rank = {"adaptation": "low_rank"} if renamed else {"low_rank_modified_mass_matrix": True}
    sampler = nutpie.sample(
        compiled,
        chains=settings.chains,
        tune=settings.tune,
        draws=settings.draws * settings.thin,
        cores=settings.threads,
        seed=settings.seed,
        target_accept=settings.target_accept,
        maxdepth=settings.max_depth,
        progress_bar=False,
        blocking=False,
        **(low_rank if settings.low_rank else {}),
    )
    counter = _Counter(sampler, settings.chains * settings.iterations)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="arviz")  # it doubts a trace with more chains than draws
            return wait(lambda: sampler.wait(timeout=POLL), lambda: report(counter.fraction()))
    except BaseException:
        with suppress(RuntimeError, ValueError):
            sampler.cancel()
        raise


class _Counter:
    """How far a run is. Counting copies the whole trace, so it is given a twentieth of the time at most."""

    def __init__(self, sampler: Any, total: int) -> None:
        self._sampler, self._total, self._done, self._next = sampler, total, 0, 0.0

    def fraction(self) -> float:
        if (began := time.monotonic()) >= self._next:
            with suppress(Exception):  # a trace cannot be read until every chain has begun
                trace = self._sampler.inspect()
                groups = [name for name in ("warmup_sample_stats", "sample_stats") if name in trace]
                self._done = sum(int(trace[name]["logp"].count()) for name in groups)
            self._next = began + 20 * (time.monotonic() - began)
        return self._done / self._total
