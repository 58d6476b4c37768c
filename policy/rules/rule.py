"""A rule as the user states it, and as the closed loop applies it."""

import inspect
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from gadus.core.errors import InputError, unknown
from gadus.core.forms import Formula, Value
from gadus.core.settings import Settings, Text
from gadus.core.types import Array
from gadus.policy.rules.forms import RULES

SEEN = ("biomass", "ssb", "last_biomass", "last_ssb", "last_tac", "last_catch", "catch_at", "year")
"""What every operating model shows to a rule."""

LIMITS = ("smoothing", "max_change", "suspend_below", "min_tac", "max_tac", "first_tac")
"""Keys that limit the TAC of any rule, in the order in which they act."""

CLOSED, STATUS_QUO, ICES, PRECAUTIONARY, OPTIMUM = "closed", "status-quo", "ices", "precautionary", "optimum"
"""The usual names of the rules that every kind of study has built in."""
PLUG_IN, BAYES = "plug-in", "bayes"
PERFECT = "perfect information"
"""The label of each draw's own optimal rule, applied to its true stock."""

_SOLVED_KEYS = {ICES: "percentile", PLUG_IN: "discount"}

_RANGES = {"smoothing": (0, 1), "weight": (0, 1), "percentile": (0.1, 99.9), "trigger": (1e-300, math.inf)}
_RANGES |= {"target": _RANGES["trigger"]}
_RANGES |= dict.fromkeys(
    (
        *LIMITS[1:],
        "catch",
        "rate",
        "f",
        "fmsy",
        "escapement",
        "restart",
        "floor",
        "ceiling",
        "sd",
        "discount",
    ),
    (0, math.inf),
)


def as_numbers(given: Any) -> float | list[float]:
    many = isinstance(given, list | tuple | range | np.ndarray)
    values = list(given) if many else [given]
    if not all(isinstance(v, int | float | np.number) and math.isfinite(v) for v in values):
        raise InputError(f"expected a number or a list of numbers; got {given!r}.")
    if not values or len(set(values)) < len(values):
        raise InputError("a list needs at least one value, and none twice.")
    return [float(v) for v in values] if many else float(given)


Numbers = Annotated[float | list[float], BeforeValidator(as_numbers)]


class RuleError(InputError):
    """A rule raised, or gave something that is not a TAC."""


class Rule(Settings):
    """A TAC rule to test: a `form`, its parameters, and any limits. A list of values becomes a dimension.

    `form` is a name, or a plain function of numbers. Each of the function's arguments is one of the things
    that a manager sees, or a parameter given here. An argument that is given a value is always a parameter.
    """

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Numbers]

    solved: ClassVar[tuple[str, ...]] = (PLUG_IN, BAYES, STATUS_QUO, ICES, PRECAUTIONARY, OPTIMUM)
    """Forms that the study itself supplies. They take limits, and the one key that `_SOLVED_KEYS` lists."""

    name: Text = Field(min_length=1)
    form: Any
    points: list[tuple[float, float]] | None = None
    """For the form `table`: pairs of estimate and TAC, joined by straight lines."""
    tune: dict[str, tuple[float, float]] = Field(default_factory=dict)
    """Parameters to tune to the objective under the risk limit, each between two bounds."""

    @classmethod
    def _arguments(cls, form: Any) -> Mapping[str, inspect.Parameter]:
        if isinstance(form, str) and form not in RULES.names:
            if form not in (*cls.solved, "table"):
                raise unknown("rule form", form, [*RULES.names, *cls.solved, "table"])
            key = _SOLVED_KEYS.get(form)
            return {key: inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY)} if key else {}
        arguments = inspect.signature(RULES.get(form).function).parameters
        return {name: argument for name, argument in arguments.items() if callable(form) or name not in SEEN}

    @classmethod
    def valid_keys(cls, given: Mapping[str, Any]) -> list[str]:
        if "form" not in given:
            raise InputError(f"needs a form, one of: {', '.join([*RULES.names, 'table'])}.")
        keys, arguments = super().valid_keys(given), cls._arguments(given["form"])
        tuned = given["tune"] if isinstance(given.get("tune"), Mapping) else {}
        for key in keys:
            if key in arguments and arguments[key].default is inspect.Parameter.empty and key not in tuned:
                raise InputError(
                    f"'{key}' is a key of every rule. Give the function's argument another name."
                )
        return [*keys, *LIMITS, *arguments]

    @model_validator(mode="after")
    def _complete(self) -> Self:
        arguments = self._arguments(self.form)
        for name, (low, high) in self.tune.items():
            if name not in (*arguments, *LIMITS):
                raise unknown("parameter to tune", name, [*arguments, *LIMITS])
            if low >= high or name in self.values:
                raise InputError(f"to tune {name}, give a lower and then an upper bound, and no value.")
        if self.tune and self.swept:
            raise InputError("a rule is either tuned or given lists, not both.")
        given = {**self.values, **self.tune}
        if isinstance(self.form, str) and not self.is_solved:
            missing = [n for n, a in arguments.items() if a.default is a.empty and n not in given]
            if missing:
                raise InputError(f"the form '{self.form}' needs {' and '.join(missing)}.")
        for name, values in given.items():
            low, high = _RANGES.get(name, (-math.inf, math.inf))
            own = callable(self.form) and (name not in LIMITS or name in self._not_limits)
            if not own and not low <= np.min(values) <= np.max(values) <= high:
                bounds = (
                    f"between {low:g} and {high:g}" if high < math.inf else "above 0" if low else "0 or more"
                )
                raise InputError(f"{name} must be {bounds}.")
        if (self.form == "table") != bool(self.points):
            raise InputError("points go with the form 'table', as [[estimate, tac], ...].")
        if self.points and (np.diff([x for x, _ in self.points]) <= 0).any():
            raise InputError("points must be in order of rising estimate.")
        return self

    @property
    def values(self) -> dict[str, float | list[float]]:
        return dict(self.__pydantic_extra__ or {})

    @property
    def swept(self) -> dict[str, list[float]]:
        return {name: value for name, value in self.values.items() if isinstance(value, list)}

    @property
    def count(self) -> int:
        """The number of variants: one for each combination of the listed values."""
        return math.prod(map(len, self.swept.values()))

    @property
    def labels(self) -> list[str]:
        rows = itertools.product(*self.swept.values())
        return [_label(self.name, dict(zip(self.swept, row, strict=True))) for row in rows]

    @property
    def _not_limits(self) -> frozenset[str]:
        """The names in `LIMITS` that a user's function needs as its own parameters."""
        arguments = self._arguments(self.form)
        return frozenset(name for name, a in arguments.items() if name in LIMITS and a.default is a.empty)

    @property
    def is_solved(self) -> bool:
        return self.form in self.solved and {*self.values, *self.tune} <= {
            *LIMITS,
            _SOLVED_KEYS.get(self.form),
        }

    def variants(self, solved: Mapping[str, Formula] | None = None) -> "Variants":
        """Every combination of this rule's listed values. `solved` holds the study's own forms."""
        if self.is_solved:
            if self.form not in (solved or {}):
                raise InputError(f"rule '{self.name}': this study has no '{self.form}' rule of its own.")
            function = (solved or {})[self.form]
            if extra := {*self.values, *self.tune} - {*LIMITS, *inspect.signature(function).parameters}:
                raise InputError(
                    f"rule '{self.name}': this study's '{self.form}' rule takes no {min(extra)}."
                )
        elif self.points:
            function = TableRule(*np.array(self.points).T)
        else:
            function = RULES.get(self.form).function
        rows = list(itertools.product(*(np.atleast_1d(value) for value in self.values.values())))
        values = {name: np.array([row[i] for row in rows]) for i, name in enumerate(self.values)}
        own = not isinstance(self.form, str)
        return Variants(self.name, function, values, tuple(self.swept), own=own, not_limits=self._not_limits)


def _label(name: str, values: Mapping[str, float]) -> str:
    listed = ", ".join(f"{parameter}={value:.10g}" for parameter, value in values.items())
    return f"{name} ({listed})" if listed else name


def free_name(name: str, taken: Iterable[str]) -> str:
    """The name for a built-in rule or scenario. If the study has taken `name`, words are added to it."""
    taken = set(taken)
    while name in taken:
        name += " (built in)"
    return name


def built_in_names(usual_names: Iterable[str], own: Sequence[Rule]) -> dict[str, str]:
    """For the usual name of each built-in rule, the name that it has beside a study's `own` rules."""
    return {name: free_name(name, (rule.name for rule in own)) for name in usual_names}


def check_arguments(rule: Rule, *, seen: tuple[str, ...] = SEEN) -> None:
    """Raise unless each argument of a user's function is something seen, or has a value."""
    if callable(rule.form):
        for name, argument in inspect.signature(rule.form).parameters.items():
            if name not in (*seen, *rule.values, *rule.tune) and argument.default is argument.empty:
                raise RuleError(
                    f"rule '{rule.name}' asks for more than a manager sees: {unknown('argument', name, seen)}"
                )


@dataclass(frozen=True, eq=False)
class TableRule:
    """A rule given as TACs at some estimates: straight lines between them, and constant beyond them."""

    estimates: Array
    tacs: Array

    def __call__(self, biomass: Value) -> Value:
        return np.interp(biomass, self.estimates, self.tacs)


@dataclass(frozen=True, eq=False)
class Variants:
    """A rule function with one or more sets of parameters, applied to arrays over (variant, draw)."""

    name: str
    function: Formula
    values: Mapping[str, Array] = field(default_factory=dict)
    """Parameters and limits, each with a first axis over the variants."""
    swept: tuple[str, ...] = ()
    others: Mapping[str, "Variants"] = field(default_factory=dict)
    """Rules for the operating model's other stocks, by stock. Each has one variant, or as many as this."""
    own: bool = False
    """Whether the function is a user's, which is called with one draw's numbers at a time."""
    not_limits: frozenset[str] = frozenset()
    """Values that have the name of a limit, but are parameters of the user's function."""
    fixed_first_tac: float | None = None
    """The TAC in the first year, whatever the rule and its limits give."""

    def __len__(self) -> int:
        return max((len(value) for value in self.values.values()), default=1)

    @property
    def labels(self) -> list[str]:
        return [_label(self.name, {n: self.values[n][i] for n in self.swept}) for i in range(len(self))]

    def in_later_years(self) -> "Variants":
        """The same rule without any TAC that is set for its first year."""
        values = {n: value for n, value in self.values.items() if n != "first_tac" or n in self.not_limits}
        return replace(self, values=values, fixed_first_tac=None)

    def chunks(self, size: int) -> Iterator["Variants"]:
        for start in range(0, len(self), size):
            yield self._part(slice(start, start + size))

    def _part(self, part: slice) -> "Variants":
        others = {stock: rule._part(part) if len(rule) > 1 else rule for stock, rule in self.others.items()}
        return replace(self, values={name: value[part] for name, value in self.values.items()}, others=others)

    @property
    def built_in(self) -> bool:
        return not self.own and any(self.function is RULES.get(name).function for name in RULES.names)

    @cached_property
    def _columns(self) -> dict[str, Array]:
        return {name: value[:, None] if value.ndim == 1 else value for name, value in self.values.items()}

    @cached_property
    def _limits(self) -> dict[str, Value]:
        limits: dict[str, Value] = {
            name: value for name, value in self._columns.items() if name in {*LIMITS} - self.not_limits
        }
        return limits if self.fixed_first_tac is None else limits | {"first_tac": self.fixed_first_tac}

    @cached_property
    def _wanted(self) -> dict[str, bool]:
        """The function's arguments that have no value here, and whether each must be seen."""
        arguments = inspect.signature(self.function).parameters
        return {name: a.default is a.empty for name, a in arguments.items() if name not in self.values}

    def inputs(self, seen: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments for the function."""
        if missing := [name for name, needed in self._wanted.items() if needed and name not in seen]:
            error = unknown("argument", min(missing), seen)
            raise RuleError(f"rule '{self.name}' asks for more than a manager sees: {error}")
        parameters = {
            n: value for n, value in self._columns.items() if n not in LIMITS or n in self.not_limits
        }
        return {name: seen[name] for name in self._wanted if name in seen} | parameters

    def limited(self, tac: Value, last_tac: Value, biomass: Value, is_first: Value) -> Value:
        """The TAC after the limits."""
        limits, steady = self._limits, tac
        if "smoothing" in limits:
            steady = tac + limits["smoothing"] * (last_tac - tac)
        if "max_change" in limits:
            step = limits["max_change"] * last_tac
            held = np.minimum(np.maximum(steady, last_tac - step), last_tac + step)
            steady = np.where(last_tac > 0, held, steady)
        tac = (
            np.where(biomass < limits["suspend_below"], tac, steady) if "suspend_below" in limits else steady
        )
        if "min_tac" in limits:
            tac = np.maximum(tac, limits["min_tac"])
        if "max_tac" in limits:
            tac = np.minimum(tac, limits["max_tac"])
        return np.where(is_first, limits["first_tac"], tac) if "first_tac" in limits else tac

    def decider(
        self, draws: NDArray[Any], *, last: str = "last_tac"
    ) -> Callable[[Mapping[str, Any], int], Array]:
        """A function from what is seen, and the years since the start, to the TACs."""
        zeros = np.zeros(len(draws))  # NumPy compares with an array several times faster than with a number

        def decide(seen: Mapping[str, Any], t: int) -> Array:
            # A further stock's one rule serves every variant of the main rule.
            shape = (max(len(self), len(np.atleast_2d(seen.get(last, 0)))), len(draws))
            inputs = self.inputs(seen)
            tac = self._each(inputs, shape, draws, seen["year"]) if self.own else self.function(**inputs)
            tac = np.maximum(tac, zeros, out=np.empty(shape))
            return self.limited(tac, seen.get(last), seen.get("biomass"), t == 0)

        return decide

    def _each(
        self, inputs: Mapping[str, Any], shape: tuple[int, int], draws: NDArray[Any], year: int
    ) -> Array:
        if "catch_at" in self._wanted:
            raise RuleError(f"rule '{self.name}': catch_at is for the built-in forms; use biomass or ssb.")
        columns = {name: np.broadcast_to(value, shape).ravel().tolist() for name, value in inputs.items()}
        tacs = np.empty(shape)
        for i in range(tacs.size):
            row = {name: column[i] for name, column in columns.items()}
            try:
                tacs.flat[i] = tac = float(self.function(**row))
                if not math.isfinite(tac):
                    raise ValueError(f"it returned {tac}")
            except Exception as error:
                variant, draw = divmod(i, shape[1])
                given = ", ".join(f"{name}={value:.6g}" for name, value in row.items()) or "no inputs"
                raise RuleError(
                    f"rule '{self.labels[variant % len(self)]}' failed in draw {draws[draw]}, year "
                    f"{year}, with {given}: "
                    f"{type(error).__name__}: {error}"
                ) from error
        return tacs
