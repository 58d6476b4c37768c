"""Numba's decorators as gadus uses them, and calls from a cached kernel to any formula, a user's own too.

A kernel is a function that Numba compiles. A formula is compiled separately, which is quick, to a C function
of its variables and a pointer to its parameters. The kernel receives a *handle*: the address of that function
and the address of one draw's parameters. So one compiled kernel serves every formula.

    growth = FormulaByDraw.of([form], draws)              # in Python; keep it alive while the kernel runs
    g = handle(growth.handles, draw); call1(g, x)         # in the kernel
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
from llvmlite import ir
from numba import NumbaError, cfunc, config, njit, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from gadus.core.errors import InputError
from gadus.core.forms import Form
from gadus.core.kernel_cache import kernel_folder
from gadus.core.numba_options import NO_NEW_ARRAYS, NOT_CALLED_FROM_PYTHON
from gadus.core.types import Array

Handles = NDArray[np.int64]
Handle = tuple[int, int]
ForAll = tuple[int, int, int]
"""The addresses of a function and of its parameters over (parameter, draw), and the number of draws."""


def cached_njit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Use this in place of `numba.njit(cache=True, **options)`. See `core.kernel_cache` for why."""

    def decorate(function: Callable[..., Any]) -> Any:
        # Numba reads this setting when it decorates a function. Other packages keep their own folder.
        usual = config.CACHE_DIR
        config.CACHE_DIR = str(kernel_folder("gadus.core", "gadus.models", "gadus.policy"))
        try:
            return njit(cache=True, **options)(function)
        finally:
            config.CACHE_DIR = usual

    return decorate


kernel = cached_njit(nogil=True, error_model="numpy")
"""Decorator for a function that Python calls."""
inner = njit(nogil=True, error_model="numpy", **NOT_CALLED_FROM_PYTHON)
"""Decorator for a function that only kernels call."""
inlined = njit(nogil=True, error_model="numpy", forceinline=True, **NOT_CALLED_FROM_PYTHON, **NO_NEW_ARRAYS)
"""The same, for a short function in an innermost loop that creates no array. Its callers get a copy of it."""


def _call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    double = ir.DoubleType()
    target, *variables = arguments
    kind = ir.FunctionType(double, [double] * len(variables) + [double.as_pointer()])
    function = builder.inttoptr(builder.extract_value(target, 0), kind.as_pointer())
    parameters = builder.inttoptr(builder.extract_value(target, 1), double.as_pointer())
    return builder.call(function, [*variables, parameters])


@intrinsic
def call1(typing: Any, target: Any, x: Any) -> Any:
    """The value of a formula of one variable."""
    return types.float64(target, types.float64), _call


@intrinsic
def call2(typing: Any, target: Any, first: Any, second: Any) -> Any:
    """The value of a formula of two variables."""
    return types.float64(target, types.float64, types.float64), _call


@njit(inline="always")
def handle(handles: Handles, draw: int) -> Handle:
    return handles[draw, 0], handles[draw, 1]


@intrinsic
def call_all(typing: Any, target: Any, x: Any, out: Any) -> Any:
    """Fill `out` with a formula of one variable at `x`, which has a value for each draw."""

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, size = ir.DoubleType().as_pointer(), context.get_value_type(types.intp)
        kind = ir.FunctionType(ir.VoidType(), [size, size, pointer, pointer, pointer])
        given, wanted = (
            context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (1, 2)
        )
        function, columns, draws = (builder.extract_value(arguments[0], i) for i in range(3))
        columns = builder.inttoptr(columns, pointer)
        function = builder.inttoptr(function, kind.as_pointer())
        builder.call(function, [given.nitems, draws, given.data, columns, wanted.data])
        return context.get_dummy_value()

    return (types.none(target, x, out), call) if x.layout == out.layout == "C" else None


def _unpacker(constants: tuple[float | None, ...]) -> Any:
    """An intrinsic that loads the parameters that are not constants, from `pointer[first + i * stride]`."""
    kind = types.UniTuple(types.float64, len(constants)) if constants else types.Tuple(())

    def load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, place, stride = arguments
        values = []
        for constant in constants:
            known = constant is not None
            values.append(ir.DoubleType()(constant) if known else builder.load(builder.gep(pointer, [place])))
            place = builder.add(place, stride)
        return context.make_tuple(builder, kind, values)

    return intrinsic(lambda typing, pointer, first, stride: (kind(pointer, types.intp, types.intp), load))


@cache
def _native(form: Form, constants: tuple[float | None, ...], *, for_all: bool = False) -> Any:
    formula, unpack, pointer = inner(form.function), _unpacker(constants), types.CPointer(types.float64)

    def over_draws(count: int, draws: int, x: Any, columns: Any, out: Any) -> None:
        for d in range(count):
            out[d] = formula(x[d], *unpack(columns, d, draws))

    wrappers: dict[int, Callable[..., Any]] = {
        1: lambda x, row: formula(x, *unpack(row, 0, 1)),
        2: lambda first, second, row: formula(first, second, *unpack(row, 0, 1)),
    }
    single = types.float64(*[types.float64] * form.variables, pointer)
    signature = types.void(types.intp, types.intp, pointer, pointer, pointer) if for_all else single
    try:
        return cfunc(signature, error_model="numpy")(over_draws if for_all else wrappers[form.variables])
    except NumbaError as error:
        raise InputError(
            f"the function '{form.name}' cannot be compiled. It must return one number, using arithmetic and "
            "NumPy or math functions alone; a helper that it calls needs the decorator numba.njit."
        ) from error


@dataclass(frozen=True, eq=False)
class FormulaByDraw:
    """A formula with each draw's parameters. If several forms were pooled, the form differs by draw."""

    forms: tuple[Form, ...]
    which: NDArray[np.int64]
    parameters: Array

    @classmethod
    def of(
        cls,
        forms: Sequence[Form],
        values: Mapping[Any, Any],
        *,
        prefix: str = "",
        which: Any = 0,
        size: int = 1,
    ) -> Self:
        """Look each parameter up in `values`, as `prefix + name`. `which` gives each draw's form."""
        columns = []
        for form in forms:
            given = form.defaults | {n: values[prefix + n] for n in form.parameters if prefix + n in values}
            if missing := [prefix + name for name in form.parameters if name not in given]:
                raise InputError(
                    f"the form '{form.name}' needs a value or a prior for {' and '.join(missing)}."
                )
            columns.append([np.asarray(given[name], dtype=float) for name in form.parameters])
        size = max([size, np.size(which), *(column.size for group in columns for column in group)])
        which = np.broadcast_to(np.asarray(which, dtype=np.int64), size)
        parameters = np.zeros((size, max(1, *map(len, columns))))
        for index, group in enumerate(columns):
            for i, column in enumerate(group):
                parameters[which == index, i] = np.broadcast_to(column, size)[which == index]
        return cls(tuple(forms), which, parameters)

    @cached_property
    def handles(self) -> Handles:
        """One handle for each draw. They are valid only in this process, and while this object exists."""
        handles = np.empty((len(self.which), 2), dtype=np.int64)
        handles[:, 1] = self.parameters.ctypes.data + np.arange(len(handles)) * self.parameters.strides[0]
        for index in np.unique(self.which):
            handles[self.which == index, 0] = _native(self.forms[index], self._constants(index)).address
        return handles

    @cached_property
    def for_all(self) -> ForAll:
        """The argument of `call_all`, which uses vector instructions. Zeros if the draws' forms differ."""
        index = int(self.which[0])
        if (self.which != index).any():
            return 0, 0, 0
        native = _native(self.forms[index], self._constants(index), for_all=True)
        return native.address, self._columns.ctypes.data, len(self.which)

    @cached_property
    def _columns(self) -> Array:
        return np.ascontiguousarray(self.parameters.T)

    def _constants(self, index: int) -> tuple[float | None, ...]:
        """The parameters that are 1 or 2 in every draw. As constants, they turn powers into products."""
        columns = self.parameters[self.which == index, : len(self.forms[index].parameters)].T
        return tuple(float(c[0]) if c[0] in (1, 2) and (c == c[0]).all() else None for c in columns)

    def __call__(self, *variables: Any) -> Array:
        """The formula on arrays whose first axis is the draws."""
        shape = np.broadcast_shapes(*map(np.shape, variables))
        shape = (len(self.which), *shape[1:])
        flat = [np.array(np.broadcast_to(v, shape), dtype=float).reshape(shape[0], -1) for v in variables]
        return _apply(self.handles, flat[0], flat[-1], len(flat)).reshape(shape)

    def by_column(self, *variables: Array) -> Array:
        """The formula on arrays over (anything, draw)."""
        return self(*(variable.T for variable in variables)).T.copy()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name not in ("handles", "for_all")}


@kernel
def _apply(handles: Handles, first: Array, second: Array, variables: int) -> Array:
    for d in range(first.shape[0]):
        formula = handle(handles, d)
        for i in range(first.shape[1]):
            x = first[d, i]
            first[d, i] = call1(formula, x) if variables == 1 else call2(formula, x, second[d, i])
    return first
