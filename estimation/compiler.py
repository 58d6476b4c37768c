"""From a PyMC model to machine code that serves data of any length.

NUTS needs two C functions of the unconstrained point: the log density with its gradient, and the values
to record. Both read every array through a table of integers, with one row (address, length, length, ...)
per array, so neither data nor lengths are compiled in. For a free variable the address is an offset into
the point. This module imports PyMC, and is itself imported only when the cache has no such code.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from pymc.pytensorf import compile as compile_graph
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.utils import rewrite_graph

from gadus.estimation.machine_code import Function, Program
from gadus.estimation.model import Model

DOUBLES = types.CPointer(types.double)
DENSITY = types.int64(types.uint64, DOUBLES, DOUBLES, DOUBLES, types.voidptr)
RECORD = types.int64(types.uint64, types.uint64, DOUBLES, DOUBLES, types.voidptr)


def compile_model(model: Model) -> Program:
    with pytensor.config.change_flags(cxx=""), warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        built = model.pymc()
        free = [built.rvs_to_values[variable] for variable in built.free_RVs]
        recorded = [variable for variable in built.unobserved_value_vars if _is_recorded(variable, built)]
        logp = rewrite_graph(
            built.logp(), include=["canonicalize", "stabilize", "local_remove_check_parameter"]
        )
        gradient = pytensor.grad(logp, free, disconnected_inputs="ignore")
        density = _jit(built, model, free, [pt.as_tensor(logp), _joined(gradient)])
        record = _jit(built, model, free, [_joined(recorded)])
        functions = _density(*density, len(free)), _record(*record, len(free))
    calls_python = any("object mode" in str(warning.message) for warning in raised)
    return Program(
        free={variable.name: _dims(variable, built) for variable in built.free_RVs},
        recorded={variable.name: _dims(variable, built) for variable in recorded},
        density=Function.from_numba(functions[0], portable=not calls_python),
        record=Function.from_numba(functions[1], portable=not calls_python),
    )


def _is_recorded(variable: Any, built: Any) -> bool:
    return variable.name in built.named_vars and not variable.name.startswith("_")


def _dims(variable: Any, built: Any) -> list[str]:
    dims = list(built.named_vars_to_dims.get(variable.name, ()))
    if len(dims) != variable.ndim or None in dims:
        raise TypeError(f"the model's variable '{variable.name}' must name each of its dims")
    return dims


def _joined(tensors: Sequence[Any]) -> Any:
    return pt.concatenate([pt.as_tensor(tensor).astype("float64").ravel() for tensor in tensors])


def _jit(built: Any, model: Model, free: list[Any], outputs: list[Any]) -> tuple[Any, list[Any]]:
    """A Numba function of the free variables, the data and the dimensions' lengths, and its inputs' types."""
    data = {
        f"{name}_data": pt.tensor(dtype=array.dtype.name, shape=(None,) * array.ndim)
        for name, array in model.arrays.items()
    }
    lengths = {built.dim_lengths[dim]: pt.lscalar() for dim in model.coords}
    replacements = {}
    for variable in pytensor.graph.ancestors(outputs):
        if variable in lengths:
            replacements[variable] = lengths[variable].astype(variable.dtype)
        elif isinstance(variable, pytensor.compile.SharedVariable) and variable.name in data:
            replacements[variable] = data[variable.name]
    inputs = [*free, *data.values(), *lengths.values()]
    outputs = clone_replace(outputs, replacements)
    function = compile_graph(inputs, outputs, mode="NUMBA", on_unused_input="ignore")
    if function.get_shared():
        raise TypeError(f"the model reads {function.get_shared()}, which are not among its data or coords")
    arrays = [types.Array(numba.from_dtype(np.dtype(given.dtype)), given.ndim, "C") for given in inputs]
    return function.vm.jit_fn, arrays


def _reader(arrays: list[Any], free: int) -> Any:
    """A Numba function from the point and the table to the tuple of arrays, which it does not copy."""
    result = types.Tuple(arrays)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        point, table = arguments[0], builder.bitcast(arguments[1], cgutils.intp_t.as_pointer())
        size = sum(1 + kind.ndim for kind in arrays)
        cells = (builder.load(builder.gep(table, [cgutils.intp_t(i)])) for i in range(size))
        views = []
        for position, kind in enumerate(arrays):
            view = context.make_array(kind)(context, builder)
            place, shape = next(cells), [next(cells) for _ in range(kind.ndim)]
            strides: list[Any] = []
            stride = cgutils.intp_t(8)
            for length in reversed(shape):
                strides.insert(0, stride)
                stride = builder.mul(stride, length)
            data = builder.gep(point, [place]) if position < free else builder.inttoptr(place, view.data.type)
            context.populate_array(view, data=data, shape=shape, strides=strides, itemsize=8, meminfo=None)
            views.append(view._getvalue())
        return context.make_tuple(builder, result, views)

    return intrinsic(lambda typing_context, point, table: (result(point, table), generate))


def _density(function: Any, arrays: list[Any], free: int) -> Any:
    read = _reader(arrays, free)

    def density(size: Any, point: Any, gradient: Any, logp: Any, table: Any) -> int:
        # nutpie takes a positive code as a divergence, and stops at a negative one.
        try:
            value, slopes = function(*read(point, table))
        except Exception:
            return -2
        if slopes.size != size:
            return -1
        logp[0] = total = value.item()
        for i in range(slopes.size):
            gradient[i] = slopes[i]
            total += slopes[i]
        return 0 if np.isfinite(total) else 3

    return numba.cfunc(DENSITY)(density)


def _record(function: Any, arrays: list[Any], free: int) -> Any:
    read = _reader(arrays, free)

    def record(size: Any, length: Any, point: Any, out: Any, table: Any) -> int:
        try:
            (values,) = function(*read(point, table))
        except Exception:
            return -2
        if values.size != length:
            return -1
        for i in range(values.size):
            out[i] = values[i]
        return 0

    return numba.cfunc(RECORD)(record)
