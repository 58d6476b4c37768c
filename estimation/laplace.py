"""A change of variables that makes the states of a time series close to independent standard normals.

Around a reference path, each residual is linear in a shift δ of three neighbouring states:
e_j + J_j · δ, with weight w_j (one over its variance). Then δ is normal, with the banded precision

    Q = I + Σ w_j J_jᵀ J_j = L Lᵀ,    so that    δ = L⁻ᵀ (L⁻¹ g + z),    g = −Σ w_j e_j J_jᵀ

has z ~ N(0, I). The identity in Q keeps the step short where the data say little. A model samples z and
evaluates its exact density at the shifted path, with ln |∂δ/∂z| = −Σ ln L_ii, so the approximation
affects speed and never the posterior. It removes the funnel between states and noise, whichever of
process and observation noise is the smaller, in time proportional to the number of years.

Row j touches the states place_j − 1, place_j and place_j + 1. L[i, k] is the entry (i, i − k), and arrays
are padded by PAD at both ends, so that no loop needs a special case.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

Array = NDArray[np.float64]
Places = NDArray[np.int64]
PAD = 3
kernel = numba.njit(error_model="numpy")


@kernel
def _factor(place: Places, J: Array, w: Array, e: Array, n: int) -> tuple[Array, Array]:
    """L, and g."""
    L, g = np.zeros((n + 2 * PAD, 3)), np.zeros(n + 2 * PAD)
    for j in range(place.size):
        for p in range(3):
            i = place[j] + PAD - 1 + p
            g[i] -= w[j] * J[p, j] * e[j]
            for q in range(p + 1):
                L[i, p - q] += w[j] * J[p, j] * J[q, j]
    L[0, 0] = L[1, 0] = 1
    for i in range(2, g.size):
        L[i, 2] /= L[i - 2, 0]
        L[i, 1] = (L[i, 1] - L[i, 2] * L[i - 1, 1]) / L[i - 1, 0]
        L[i, 0] = np.sqrt(1 + L[i, 0] - L[i, 1] * L[i, 1] - L[i, 2] * L[i, 2])
    return L, g


@kernel
def _forward(L: Array, b: Array) -> Array:
    """L⁻¹ b."""
    x = np.zeros(b.size)
    for i in range(2, b.size):
        x[i] = (b[i] - L[i, 1] * x[i - 1] - L[i, 2] * x[i - 2]) / L[i, 0]
    return x


@kernel
def _back(L: Array, b: Array) -> Array:
    """L⁻ᵀ b."""
    x = np.zeros(b.size)
    for i in range(b.size - 3, -1, -1):
        x[i] = (b[i] - L[i + 1, 1] * x[i + 1] - L[i + 2, 2] * x[i + 2]) / L[i, 0]
    return x


@kernel
def _padded_sum(padded: Array, plain: Array) -> Array:
    total = np.zeros(padded.size)
    for i in range(padded.size):
        total[i] = padded[i] + (plain[i - PAD] if PAD <= i < plain.size + PAD else 0.0)
    return total


@kernel
def _shift(place: Places, J: Array, w: Array, e: Array, z: Array) -> tuple[Array, Array]:
    """δ, and the diagonal of L."""
    L, g = _factor(place, J, w, e, z.size)
    delta = _back(L, _padded_sum(_forward(L, g), z))
    diagonal = np.zeros(z.size)
    for i in range(z.size):
        diagonal[i] = L[i + PAD, 0]
    return delta[PAD:-PAD], diagonal


@kernel
def _unfactor(L: Array, bar: Array) -> None:
    """Turn a gradient with respect to L into one with respect to Q, in place."""
    for i in range(len(L) - 1, 1, -1):
        bar[i, 0] /= 2 * L[i, 0]
        bar[i, 1] = (bar[i, 1] - 2 * L[i, 1] * bar[i, 0]) / L[i - 1, 0]
        bar[i, 2] = (bar[i, 2] - 2 * L[i, 2] * bar[i, 0] - bar[i, 1] * L[i - 1, 1]) / L[i - 2, 0]
        bar[i - 1, 1] -= bar[i, 1] * L[i, 2]
        bar[i - 1, 0] -= bar[i, 1] * L[i, 1]
        bar[i - 2, 0] -= bar[i, 2] * L[i, 2]


@kernel
def _shift_gradient(
    place: Places, J: Array, w: Array, e: Array, z: Array, delta_bar: Array, diagonal_bar: Array
) -> tuple[Array, Array, Array, Array]:
    """`_shift` in reverse: x_bar is the gradient with respect to x."""
    L, g = _factor(place, J, w, e, z.size)
    a = _forward(L, g)
    delta = _back(L, _padded_sum(a, z))
    z_bar = _forward(L, _padded_sum(np.zeros(g.size), delta_bar))
    g_bar = _back(L, z_bar)
    Q_bar = np.zeros(L.shape)
    for i in range(PAD, z.size + PAD):
        for k in range(3):
            Q_bar[i, k] = -delta[i] * z_bar[i - k] - g_bar[i] * a[i - k]
        Q_bar[i, 0] += diagonal_bar[i - PAD]
    _unfactor(L, Q_bar)
    J_bar, w_bar, e_bar = np.zeros(J.shape), np.zeros(w.size), np.zeros(w.size)
    for j in range(place.size):
        for p in range(3):
            i = place[j] + PAD - 1 + p
            J_bar[p, j] -= g_bar[i] * w[j] * e[j]
            w_bar[j] -= g_bar[i] * J[p, j] * e[j]
            e_bar[j] -= g_bar[i] * J[p, j] * w[j]
            for q in range(p + 1):
                w_bar[j] += Q_bar[i, p - q] * J[p, j] * J[q, j]
                J_bar[p, j] += Q_bar[i, p - q] * w[j] * J[q, j]
                J_bar[q, j] += Q_bar[i, p - q] * w[j] * J[p, j]
    return J_bar, w_bar, e_bar, z_bar[PAD:-PAD]


class _Kernel(Op):
    """One of the functions above as a node of a PyTensor graph."""

    __props__ = ()
    function: Any
    ranks: tuple[int, ...]

    def make_node(self, *inputs: Any) -> Any:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * rank) for rank in self.ranks]
        return Apply(self, [pt.as_tensor(given) for given in inputs], outputs)

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        for cell, value in zip(outputs, type(self).function(*inputs), strict=True):
            cell[0] = value


class ShiftGradient(_Kernel):
    function, ranks = _shift_gradient, (2, 1, 1, 1)

    def infer_shape(self, *arguments: Any) -> Any:
        return arguments[-1][1:5]


class Shift(_Kernel):
    """(place, J, w, e, z) → δ and the diagonal of L. J is 3 × rows, and 0 where it falls off either end."""

    function, ranks = _shift, (1, 1)

    def infer_shape(self, *arguments: Any) -> Any:
        return [arguments[-1][4]] * 2

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[False, False]] + [[True, True]] * 4

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        bars = [pt.zeros_like(inputs[4]) if isinstance(c.type, DisconnectedType) else c for c in cotangents]
        return [DisconnectedType()(), *ShiftGradient()(*inputs, *bars)]

    L_op = pullback  # its name before PyTensor 3


@numba_funcify.register(_Kernel)
def _in_numba(op: _Kernel, **_: Any) -> Callable[..., Any]:
    return type(op).function
