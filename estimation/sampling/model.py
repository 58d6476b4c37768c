"""A PyMC model kept apart from its data, so that it is compiled once and then serves every stock.

A parameter with a normal prior (μ, σ), on the log scale or on its own, enters as

    θ = exp(μ + σ z)  or  θ = μ + σ z,    z ~ N(0, 1)

A fixed value is the case σ = 0. So priors are data too, and changing one compiles nothing.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gadus.core.forms import Form, Value
from gadus.core.parameters import Prior
from gadus.core.source import hash_with_imports

Tensors = Mapping[str, Value]
"""A model's data as PyTensor tensors, which is how its builder receives them."""


@dataclass(frozen=True)
class Model:
    """A model and its data, as `sample` takes them. Creating one does not import PyMC."""

    build: Callable[..., None]
    """Called as `build(data, **shape)` inside a `pm.Model`. Numbers and lengths come from `data`."""
    data: Mapping[str, ArrayLike]
    """Numbers and arrays, of any length. Integers stay integers, for indexing; all else becomes float."""
    coords: Mapping[str, ArrayLike] = field(default_factory=dict)
    """The labels of each dimension. Every variable that is not a scalar or observed names its `dims`."""
    shape: Mapping[str, Any] = field(default_factory=dict)
    """The choices that change the graph, such as flags and forms. Each distinct set is compiled once."""
    start: Mapping[str, ArrayLike] = field(default_factory=dict)
    """Where chains start, by free variable, on the unconstrained scale. The default is 0."""
    jitter: float = 1.0
    """Each chain starts within this distance of `start`. It must be above 0."""
    low_rank: bool = True
    """Whether NUTS learns correlations, or only scales. That suits many variables that are uncorrelated."""

    @property
    def arrays(self) -> dict[str, NDArray[Any]]:
        given = {name: np.asarray(value) for name, value in self.data.items()}
        return {
            name: np.array(value, dtype=np.int64 if value.dtype.kind in "iu" else np.float64, order="C")
            for name, value in given.items()
        }

    @property
    def inputs(self) -> list[NDArray[Any]]:
        """What compiled code reads: the data, and then the length of each dimension."""
        lengths = (np.array(len(np.asarray(labels)), dtype=np.int64) for labels in self.coords.values())
        return [*self.arrays.values(), *lengths]

    def shapes(self, dims: Mapping[str, Sequence[str]]) -> dict[str, list[int]]:
        """The shapes of variables that have these dimensions."""
        return {name: [len(np.asarray(self.coords[dim])) for dim in used] for name, used in dims.items()}

    def start_vector(self, free: Mapping[str, Sequence[str]]) -> NDArray[np.float64]:
        """`start` as one vector, for the free variables with these dimensions."""
        starts = [
            np.broadcast_to(self.start.get(name, 0.0), shape) for name, shape in self.shapes(free).items()
        ]
        return np.concatenate([start.ravel() for start in starts], dtype=float)

    def pymc(self) -> Any:
        """The `pm.Model`, in which each array is the shared variable `<name>_data`."""
        import pymc as pm
        import pytensor

        coords = {dim: np.asarray(labels).tolist() for dim, labels in self.coords.items()}
        with pm.Model(coords=coords) as model:
            data = {name: pytensor.shared(value, name=f"{name}_data") for name, value in self.arrays.items()}
            self.build(data, **self.shape)
        for variable in model.free_RVs:
            if variable.name in self.start and model.rvs_to_transforms[variable] is None:
                model.set_initval(variable, np.asarray(self.start[variable.name], dtype=float))
        return model


def term_data(parameter: float | Prior) -> NDArray[np.float64]:
    """A number or a prior as the data that `term` reads: μ, σ and whether they describe the logarithm."""
    if isinstance(parameter, Prior):
        return np.array([*parameter.normal, parameter.log], dtype=float)
    return np.array([parameter, 0, 0], dtype=float)


def term(name: str, data: Tensors) -> Value:
    """Inside a builder: the parameter `name`, from `data[name] = term_data(...)`. Its z is `_<name>`."""
    import pymc as pm

    mean, sd, log = (data[name][i] for i in range(3))
    u = mean + sd * pm.Normal(f"_{name}")
    return pm.Deterministic(name, log * np.exp(log * u) + (1 - log) * u)


def identity(model: Model, own: list[Any]) -> str:
    """A text that is equal for models that can share compiled code: same builder, shape and types of data.

    A user's own function is identified by its address, and is appended to `own`. The caller must keep it
    alive for as long as it keeps the text, and must not use the text in another process.
    """
    arrays = [(name, array.dtype.name, array.ndim) for name, array in model.arrays.items()]
    return repr([_describe(model.build, own), _describe(model.shape, own), arrays, list(model.coords)])


def _describe(value: Any, own: list[Any]) -> Any:
    if isinstance(value, Form):
        return [value.name, _describe(value.function, own)]
    if isinstance(value, Mapping):
        return [(key, _describe(item, own)) for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [_describe(item, own) for item in value]
    if not inspect.isfunction(value):
        return repr(value)
    if (value.__module__ or "").startswith("gadus.") and value.__closure__ is None:
        return [value.__module__, value.__qualname__, hash_with_imports(value.__module__)]
    own.append(value)
    reads = inspect.getclosurevars(value)
    return [id(value), repr(reads.nonlocals), repr(reads.globals)]
