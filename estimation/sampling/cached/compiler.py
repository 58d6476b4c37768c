"""From a PyMC model to machine code that serves data of any length.

NUTS needs two C functions of the unconstrained point: the log density with its gradient, and the values
to record. Both are small wrappers around one compiled graph, because compiling a graph is slow. They read
every array through a table of integers, with one row (address, length, length, ...) per array, so the code
contains neither data nor lengths. For a free variable the address is an offset into the point.

This module imports PyMC, and is itself imported only when the cache has no such code.
"""

import inspect
import itertools
import warnings
from typing import Any
from unittest import mock

import numba
import numpy as np
import pytensor
from llvmlite import ir
from numba.core import cgutils, compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from pytensor.tensor.rewriting import elemwise

from gadus.estimation.sampling.cached.program import ENTRIES, Program
from gadus.estimation.sampling.graph import ModelGraph, compiler_settings, joined, numba_function
from gadus.estimation.sampling.model import Model

INTEGER, DOUBLE = ir.IntType(64), ir.DoubleType()
DONE, DIVERGED, WRONG_LENGTH, RAISED = (INTEGER(code) for code in (0, 3, -1, -2))
"""nutpie takes a positive code as a divergence, and stops at a negative one."""
MAX_OPERANDS = 1024
"""The most arrays that one loop may read and write. Without a C++ compiler PyTensor allows 32, which is a
limit of NumPy and not of Numba. A longer formula would then get a loop and a new array for each operation."""


def compile_model(model: Model) -> Program:
    with compiler_settings(), warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("ignore")
        warnings.filterwarnings("always", "(?s).*object mode")
        graph = ModelGraph(model)
        library, prefix = _library(*_jit(graph), len(graph.free))
    portable = not any("object mode" in str(warning.message) for warning in raised)  # it would call Python
    return Program.from_numba(graph.free_dims, graph.recorded_dims, library, prefix, portable=portable)


def _jit(graph: ModelGraph) -> tuple[Any, list[Any]]:
    """A Numba function of the free variables, the data and the dimensions' lengths, and its inputs' types."""
    gradient = pytensor.grad(graph.logp, graph.free, disconnected_inputs="ignore")
    inputs = [*graph.free, *graph.inputs]
    outputs = graph.on_inputs([joined([graph.logp]), joined(gradient), joined(graph.values)])
    arrays = [numba.types.Array(numba.from_dtype(np.dtype(given.dtype)), given.ndim, "C") for given in inputs]
    with mock.patch.object(elemwise, "elemwise_max_operands_fct", lambda node: MAX_OPERANDS, create=True):
        function = numba_function(inputs, outputs).vm.jit_fn
    if inspect.getfullargspec(function.py_func).varargs:  # PyTensor has wrapped it, for a cache of its own
        function = function.py_func.__globals__["jitable_func"]
    return function, arrays


@global_compiler_lock
def _library(function: Any, arrays: list[Any], free: int) -> Any:
    """The graph and its two entries in one library. Numba's own C wrapper would compile the graph again."""
    context, flags = cpu_target.target_context, compiler.Flags()
    cpu_target.options.parse_as_flags(flags, function.targetoptions)
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    graph = compiler.compile_extra(
        cpu_target.typing_context, context, function.py_func, tuple(arrays), None, flags, {}
    )
    module = context.create_module("entries")
    doubles, table = DOUBLE.as_pointer(), INTEGER.as_pointer()
    prefix = graph.fndesc.mangled_name  # unique in this process

    density = _Entry(graph, module, prefix + ENTRIES[0], [INTEGER, doubles, doubles, doubles, table])
    size, point, gradient, logp, cells = density.arguments
    density.call(point, cells, free)
    total = density.builder.fadd(density.copy(0, logp, INTEGER(1)), density.copy(1, gradient, size))
    finite = density.builder.fcmp_ordered("<", density.builder.fsub(total, total), DOUBLE(1))
    density.finish(density.builder.select(finite, DONE, DIVERGED))

    record = _Entry(graph, module, prefix + ENTRIES[1], [INTEGER, INTEGER, doubles, doubles, table])
    _, length, point, values, cells = record.arguments
    record.call(point, cells, free)
    record.copy(2, values, length)
    record.finish(DONE)

    graph.library.add_ir_module(module)
    _hide_functions(graph.library, but=[prefix + entry for entry in ENTRIES])
    graph.library.finalize()
    return graph.library, prefix


def _hide_functions(library: Any, *, but: list[str]) -> None:
    """Make all other functions private, so that LLVM can merge them into their callers.

    "internal" linkage is not enough. Its names stay in Numba's engine, where code that is compiled later
    would find them, and call a copy whose arguments LLVM has changed.
    """
    whole = library._final_module
    for other in dict.fromkeys(library._linking_libraries):
        whole.link_in(other._get_module_for_linking(), preserve=True)
    for function in whole.functions:
        if not function.is_declaration and function.name not in but:
            function.linkage = "private"


class _Entry:
    """Writes a C function in LLVM IR. The function calls the graph, copies some results, and returns."""

    def __init__(self, graph: Any, module: Any, name: str, kinds: list[Any]) -> None:
        function = ir.Function(module, ir.FunctionType(INTEGER, kinds), name)
        self.graph, self.context, self.arguments = graph, graph.target_context, function.args
        self.builder = ir.IRBuilder(function.append_basic_block())

    def call(self, point: Any, table: Any, free: int) -> None:
        builder, described = self.builder, self.graph.fndesc
        cells = (builder.load(builder.gep(table, [INTEGER(i)])) for i in itertools.count())
        views = [
            self._view(kind, cells, point if i < free else None) for i, kind in enumerate(described.argtypes)
        ]
        callee = self.context.declare_function(builder.module, described)
        status, self.results = self.context.call_conv.call_function(
            builder, callee, described.restype, described.argtypes, views, attrs=("noinline",)
        )
        with builder.if_then(status.is_error, likely=False):
            builder.ret(RAISED)

    def _view(self, kind: Any, cells: Any, point: Any) -> Any:
        """The array that the table's next row describes, without a copy."""
        builder, view = self.builder, self.context.make_array(kind)(self.context, self.builder)
        place, shape = next(cells), [next(cells) for _ in range(kind.ndim)]
        strides = list(itertools.accumulate(shape[::-1], builder.mul, initial=INTEGER(8)))[-2::-1]
        data = builder.inttoptr(place, view.data.type) if point is None else builder.gep(point, [place])
        self.context.populate_array(view, data=data, shape=shape, strides=strides, itemsize=8, meminfo=None)
        return view._getvalue()

    def copy(self, result: int, target: Any, length: Any) -> Any:
        """Copy one of the graph's vectors, and give its sum."""
        builder, kind = self.builder, self.graph.fndesc.restype[result]
        vector = self.context.make_array(kind)(
            self.context, builder, builder.extract_value(self.results, result)
        )
        with builder.if_then(builder.icmp_signed("!=", vector.nitems, length), likely=False):
            self.finish(WRONG_LENGTH)
        total = cgutils.alloca_once_value(builder, DOUBLE(0))
        with cgutils.for_range(builder, length) as loop:
            value = builder.load(cgutils.get_item_pointer(self.context, builder, kind, vector, [loop.index]))
            builder.store(value, builder.gep(target, [loop.index]))
            builder.store(builder.fadd(builder.load(total), value), total)
        return builder.load(total)

    def finish(self, code: Any) -> None:
        self.context.nrt.decref(self.builder, self.graph.fndesc.restype, self.results)
        self.builder.ret(code)
