"""A Numba function and its reverse-mode gradient, as nodes of a PyTensor graph."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

kernel = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
"""For functions that only compiled code calls."""


class Kernel(Op):
    """`function(*inputs)`, which gives a tuple of new float arrays."""

    __props__ = ()
    function: Any
    ranks: tuple[int, ...]

    def make_node(self, *inputs: Any) -> Any:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * rank) for rank in self.ranks]
        return Apply(self, [pt.as_tensor(given) for given in inputs], outputs)

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        for cell, value in zip(outputs, _for_python(type(self).function)(*inputs), strict=True):
            cell[0] = value


class Differentiable(Kernel):
    """Its first inputs are constants. `reverse` takes all inputs, then all outputs, then the gradients with
    respect to the outputs that are not just `saved` for it, and gives those for the other inputs."""

    constants: int
    saved: int = 0
    reverse: type[Kernel]

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[i >= self.constants] * len(node.outputs) for i in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        pairs = list(zip(outputs, cotangents, strict=True))[: len(outputs) - self.saved]
        bars = [pt.zeros_like(out) if isinstance(bar.type, DisconnectedType) else bar for out, bar in pairs]
        return [DisconnectedType()() for _ in range(self.constants)] + self.reverse()(
            *inputs, *outputs, *bars
        )

    L_op = pullback  # its name before PyTensor 3


@cache
def _for_python(function: Any) -> Any:
    return numba.njit(function.py_func, error_model="numpy")


@numba_funcify.register(Kernel)
def _in_numba(op: Kernel, **_: Any) -> Callable[..., Any]:
    return type(op).function
