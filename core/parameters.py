"""The one way to give a parameter: a number, or a prior.

Every prior is normal, on the log scale or on the parameter's own:

    { median = m, cv = c }   log-normal, with log sd sqrt(ln(1 + c²))
    { low = a, high = b }    by its central 90%: log-normal if a > 0, else normal
    { mean = m, sd = s }     normal
"""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, ConfigDict, PositiveFloat, model_validator

from gadus.core.errors import InputError
from gadus.core.forms import Form, Forms
from gadus.core.settings import Settings

Z90 = NormalDist().inv_cdf(0.95)


class Prior(Settings):
    """A prior, by median and CV, by its central 90%, or by mean and sd."""

    median: PositiveFloat | None = None
    cv: PositiveFloat | None = None
    low: float | None = None
    high: float | None = None
    mean: float | None = None
    sd: PositiveFloat | None = None

    @model_validator(mode="after")
    def _one_pair(self) -> Self:
        if set(self.model_dump(exclude_none=True)) not in ({"median", "cv"}, {"low", "high"}, {"mean", "sd"}):
            raise InputError("a prior takes median and cv, or low and high, or mean and sd.")
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise InputError(f"low ({self.low:g}) must be below high ({self.high:g}).")
        return self

    @classmethod
    def lognormal(cls, median: float, log_sd: float) -> Self:
        return cls(median=median, cv=math.sqrt(math.expm1(log_sd**2)))

    @property
    def log(self) -> bool:
        """Whether `normal` describes the parameter's logarithm."""
        return self.median is not None or (self.low is not None and self.low > 0)

    @property
    def normal(self) -> tuple[float, float]:
        """Mean and sd of the parameter, or of its logarithm."""
        if self.median is not None and self.cv is not None:
            return math.log(self.median), math.sqrt(math.log1p(self.cv**2))
        if self.low is not None and self.high is not None:
            low, high = (math.log(self.low), math.log(self.high)) if self.log else (self.low, self.high)
            return (low + high) / 2, (high - low) / (2 * Z90)
        assert self.mean is not None and self.sd is not None
        return self.mean, self.sd

    def __str__(self) -> str:
        keys = ", ".join(f"{key} {value:.4g}" for key, value in self.model_dump(exclude_none=True).items())
        return f"{'log-normal' if self.log else 'normal'}, {keys}"


def _parameter(given: Any) -> Any:
    if isinstance(given, Mapping):
        return Prior.model_validate(given)
    if isinstance(given, Prior):
        return given
    if isinstance(given, bool) or not isinstance(given, int | float | np.number) or not math.isfinite(given):
        raise InputError(
            f"expected a number, or a prior such as {{ median = 0.3, cv = 0.5 }}; got {given!r}."
        )
    return float(given)


Parameter = Annotated[float | Prior, BeforeValidator(_parameter)]
Priors = Mapping[str, float | Prior]


def prior_text(parameter: float | Prior) -> str:
    return str(parameter) if isinstance(parameter, Prior) else f"fixed at {parameter:.6g}"


def centre(parameter: float | Prior) -> float:
    """A parameter's median."""
    if not isinstance(parameter, Prior):
        return parameter
    return math.exp(parameter.normal[0]) if parameter.log else parameter.normal[0]


def sample(parameter: float | Prior, rng: np.random.Generator, size: Any) -> NDArray[np.float64]:
    """Draws of a parameter; a number gives that number each time."""
    if not isinstance(parameter, Prior):
        return np.full(size, parameter, dtype=float)
    values = rng.normal(*parameter.normal, size)
    return np.exp(values) if parameter.log else values


class Part(Settings):
    """A table that names a `form` and gives that form's parameters as further keys.

    In Python, `form` may be a plain function. A part that takes a list of forms takes all their parameters.
    """

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Parameter]

    catalogue: ClassVar[Forms]
    form: Any
    """The name of the formula. Its parameters are further keys of this table."""

    @classmethod
    def _forms(cls, given: Any) -> list[Form]:
        forms = [cls.catalogue.get(form) for form in (given if isinstance(given, list | tuple) else [given])]
        if not forms or len({form.name for form in forms}) < len(forms):
            raise InputError("form must name at least one form, and none twice.")
        return forms

    @classmethod
    def valid_keys(cls, given: Mapping[str, Any]) -> list[str]:
        field = cls.model_fields["form"]
        if "form" not in given and field.is_required():
            raise InputError(f"needs a form, one of: {', '.join(cls.catalogue.names)}.")
        forms = cls._forms(given.get("form", field.default))
        return [*super().valid_keys(given), *(name for form in forms for name in form.parameters)]

    @model_validator(mode="after")
    def _in_range(self) -> Self:
        for form in self.forms:
            for name in form.positive & self.given.keys():
                value = self.given[name]
                if not (value.log if isinstance(value, Prior) else value > 0):
                    raise InputError(f"{name} must be above 0, or have a prior that is (median and cv).")
        return self

    @property
    def forms(self) -> list[Form]:
        return self._forms(self.form)

    @property
    def given(self) -> dict[str, float | Prior]:
        """The form's parameters that the user gave."""
        return dict(self.__pydantic_extra__ or {})


def central_90(parameter: float | Prior) -> tuple[float, float]:
    if not isinstance(parameter, Prior):
        return parameter, parameter
    mean, sd = parameter.normal
    low, high = mean - Z90 * sd, mean + Z90 * sd
    return (math.exp(low), math.exp(high)) if parameter.log else (low, high)
