"""A rule as the user states it, and as the closed loop applies it."""

import inspect
import itertools
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, ConfigDict, Field, PositiveInt, model_validator

from gadus.core.errors import InputError, unknown
from gadus.core.forms import Formula, Value
from gadus.core.settings import Settings, Text
from gadus.core.types import Array
from gadus.policy.rules.forms import BIENNIAL, RULES
from gadus.policy.rules.own import LONGEST_FORECAST, by_simulation

SEEN: tuple[str, ...] = ("biomass", "ssb", "last_biomass", "last_ssb", "last_tac", "last_catch", "year")
SEEN += ("catch_at", "forecast")
"""What every operating model shows to a rule."""

ESTIMATED_POINTS = ("estimated_fmsy", "estimated_bmsy")
MONITORED = ("index", "length_ratio")
"""What a rule sees too where the study has the data, which are then simulated."""
_WITHOUT_ASSESSMENT = ("last_tac", "last_catch", "year", *MONITORED)

LIMITS = (
    "tac_factor",
    "smoothing",
    "max_change",
    "min_f",
    "suspend_below",
    "min_tac",
    "max_tac",
    "tac_interval",
    "first_tac",
)
"""Keys that limit the TAC of any rule, in the order in which they act."""

CLOSED, STATUS_QUO, ICES, PRECAUTIONARY, OPTIMUM = "closed", "status-quo", "ices", "precautionary", "optimum"
"""The usual names of the rules that every kind of study has built in."""
PLUG_IN, BAYES = "plug-in", "bayes"
PERFECT = "perfect information"
"""The label of each draw's own optimal rule, applied to its true stock."""

_SOLVED_KEYS = {ICES: "percentile", PLUG_IN: "discount"}
TABLE, F_PATH, F_LINE = BY_POINTS = "table", "f-path", "f-line"
"""The forms that are given by `points`."""

FROM_THE_STUDY = {
    ICES: ("fmsy", "trigger", "limit", "percentile", "sd", "plain_closure"),
    "p-star": ("sigma",),
    "forty-ten": ("sigma", "unfished"),
}
"""For these forms, the parameters that take the study's own values if a rule leaves them out."""
_RANGES = {"smoothing": (0, 1), "weight": (0, 1), "percentile": (0.1, 99.9), "trigger": (1e-300, math.inf)}
_RANGES |= {"target": _RANGES["trigger"], "tac_interval": (1, 50), "window": (1, 100)}
_RANGES |= {"p_star": (0.001, 0.999), "unfished": _RANGES["trigger"], "average_years": (1, LONGEST_FORECAST)}
_RANGES |= dict.fromkeys(
    (
        *(name for name in LIMITS if name not in _RANGES),
        "multiplier",
        "catch",
        "rate",
        "f",
        "fmsy",
        "escapement",
        "restart",
        "floor",
        "ceiling",
        "sd",
        "sigma",
        "top",
        "bottom",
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


class TuningGoal(Settings):
    """A probability to which one parameter is tuned. It is the mean over the years."""

    green: float | None = Field(None, gt=0, lt=1)
    """The probability of B ≥ Bmsy and F ≤ Fmsy, the green quadrant of the Kobe plot."""
    below_blim: float | None = Field(None, gt=0, lt=1)
    """The probability of B < Blim."""
    years: tuple[PositiveInt, PositiveInt] | None = None
    """The first and last year of the mean, counted from 1 in the advice year. Default: all."""

    @model_validator(mode="after")
    def _one(self) -> Self:
        if (self.green is None) == (self.below_blim is None):
            raise InputError("give one probability: green or below_blim.")
        if self.years and self.years[0] > self.years[1]:
            raise InputError("years are the first and then the last.")
        return self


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
    """The name of the rule in the results."""
    form: Any
    """The formula of the rule."""
    points: list[tuple[float, float]] | None = None
    """For the form `table`: pairs of estimate and TAC. For `f-path`: of year and F. For `f-line`: of spawning
    stock and F."""
    tune: dict[str, tuple[float, float]] = Field(default_factory=dict)
    """Parameters to tune to the objective under the risk limit, each between two bounds."""
    tune_to: TuningGoal | None = None
    """A probability to tune to, in place of the objective."""

    @classmethod
    def _arguments(cls, form: Any) -> Mapping[str, inspect.Parameter]:
        if isinstance(form, str) and form not in RULES.names:
            if form not in (*cls.solved, *BY_POINTS):
                raise unknown("rule form", form, [*RULES.names, *cls.solved, *BY_POINTS])
            if form in (F_PATH, F_LINE):
                given = inspect.signature(_BY_POINTS[form].__call__).parameters.values()
                return {one.name: one for one in given if one.kind is one.KEYWORD_ONLY}
            key = _SOLVED_KEYS.get(form)
            return {key: inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY)} if key else {}
        arguments = inspect.signature(RULES.get(form).function).parameters
        seen = () if callable(form) else (*SEEN, *MONITORED, *ESTIMATED_POINTS)
        return {name: argument for name, argument in arguments.items() if name not in seen}

    @classmethod
    def valid_keys(cls, given: Mapping[str, Any]) -> list[str]:
        if "form" not in given:
            raise InputError(f"needs a form, one of: {', '.join([*RULES.names, *BY_POINTS])}.")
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
        if self.tune_to and len(self.tune) != 1:
            raise InputError("tune_to needs one parameter in tune, such as tune = { rate = [0.01, 0.5] }.")
        given = {**self.values, **self.tune}
        interval = given.get("tac_interval", 1) if "tac_interval" not in self._not_limits else 1
        if "tac_interval" in self.tune or np.mod(interval, 1).any():
            raise InputError("tac_interval is a whole number of years, or a list of them.")
        if self.form == F_LINE and (
            "average_years" in self.tune or np.mod(given.get("average_years", 1), 1).any()
        ):
            raise InputError("average_years is a whole number of years, or a list of them.")
        if isinstance(self.form, str) and not self.is_solved:
            missing = [n for n, a in arguments.items() if a.default is a.empty and n not in given]
            missing = [name for name in missing if name not in FROM_THE_STUDY.get(self.form, ())]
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
        if (self.form in BY_POINTS) != bool(self.points):
            raise InputError(
                "points go with the form 'table', as [[estimate, tac], ...], with 'f-line', as "
                "[[ssb, f], ...], or with 'f-path', as [[year, f], ...]."
            )
        if self.points and (np.diff([x for x, _ in self.points]) <= 0).any():
            raise InputError(
                f"points must be in order of rising {'year' if self.form == F_PATH else 'estimate'}."
            )
        if self.form in (F_PATH, F_LINE) and min(f for _, f in self.points or ()) < 0:
            raise InputError("an F in points must be 0 or more.")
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

    @property
    def monitored(self) -> list[str]:
        """Those of `MONITORED` that the rule needs."""
        if self.is_solved or self.points:
            return []
        arguments, given = (
            inspect.signature(RULES.get(self.form).function).parameters,
            self.values | self.tune,
        )
        needed = (name for name, argument in arguments.items() if argument.default is argument.empty)
        return [name for name in needed if name in MONITORED and name not in given]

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
            function = _BY_POINTS[self.form](*np.array(self.points).T)
        else:
            function = RULES.get(self.form).function
        given = dict(self.values)
        if self.form in BIENNIAL:
            given.setdefault("tac_interval", 2.0)
        rows = list(itertools.product(*(np.atleast_1d(value) for value in given.values())))
        return Variants(
            self.name,
            function,
            {name: np.array([row[i] for row in rows]) for i, name in enumerate(given)},
            tuple(self.swept),
            own=not isinstance(self.form, str),
            not_limits=self._not_limits,
            relative=self.is_solved and self.form != STATUS_QUO,
        )


def stock_tested(arguments: Collection[str]) -> str:
    """What `suspend_below` is compared with: the spawning stock, unless a rule reads the other alone."""
    reads = {name.removeprefix("last_") for name in arguments}
    return "biomass" if "biomass" in reads and "ssb" not in reads else "ssb"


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
    if lacking := [name for name in rule.monitored if name not in seen]:
        raise RuleError(f"rule '{rule.name}' needs a simulated {lacking[0]}, which this kind of study lacks.")
    if callable(rule.form):
        for name, argument in inspect.signature(rule.form).parameters.items():
            known = (*seen, *ESTIMATED_POINTS, *rule.values, *rule.tune)
            if name not in known and argument.default is argument.empty:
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
class FishingPath:
    """F in some years: straight lines between them, and constant beyond them."""

    years: Array
    fishing: Array

    def __call__(self, catch_at: Any, year: int, estimated_fmsy: Value, *, of_fmsy: Value = 0.0) -> Value:
        return catch_at(np.interp(year, self.years, self.fishing) * np.where(of_fmsy, estimated_fmsy, 1.0))


@dataclass(frozen=True, eq=False)
class FishingLine:
    """F at some spawning stocks: straight lines between them, and constant beyond them.

    The TAC is the mean of the catches that are forecast at this year's F, over `average_years`.
    """

    stocks: Array
    fishing: Array

    def __call__(self, ssb: Value, catch_at: Any, forecast: Any, *, average_years: Value = 1) -> Value:
        f, most = np.interp(ssb, self.stocks, self.fishing), int(np.max(average_years))
        if most == 1:
            return catch_at(f)
        return (
            sum(catch * (t < average_years) for t, catch in enumerate(forecast(f, most)[0])) / average_years
        )


_BY_POINTS: dict[str, Any] = {TABLE: TableRule, F_PATH: FishingPath, F_LINE: FishingLine}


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
    relative: bool = False
    """Whether it was solved for today's reference points, and so moves with new estimates of them."""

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

    @cached_property
    def needs(self) -> set[str]:
        """What the rule cannot do without."""
        return {name for name, needed in self._wanted.items() if needed}

    @property
    def needs_assessment(self) -> bool:
        if {"suspend_below", "min_f"} & set(self._limits) or not self.needs <= {*_WITHOUT_ASSESSMENT}:
            return True
        return any(name in SEEN and name not in _WITHOUT_ASSESSMENT for name in self._wanted)

    @property
    def is_yearly_function_of_the_stock(self) -> bool:
        """Whether it needs neither an index nor reference points, and sets a TAC every year."""
        return not self.needs & {*MONITORED, *ESTIMATED_POINTS} and "tac_interval" not in self._limits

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

    @cached_property
    def _read(self) -> list[str]:
        """An argument with a default keeps it, unless it has one of the names that every rule sees."""
        optional = (*MONITORED, *ESTIMATED_POINTS)
        return [name for name, needed in self._wanted.items() if needed or name not in optional]

    def inputs(self, seen: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments for the function. A built-in one may take all that is seen, as `all_seen`."""
        if "all_seen" in self._wanted and not self.own:
            seen = {**seen, "all_seen": seen}
        if missing := [name for name, needed in self._wanted.items() if needed and name not in seen]:
            error = unknown("argument", min(missing), seen)
            raise RuleError(f"rule '{self.name}' asks for more than a manager sees: {error}")
        parameters = {
            n: value for n, value in self._columns.items() if n not in LIMITS or n in self.not_limits
        }
        return {name: seen[name] for name in self._read if name in seen} | parameters

    def limited(
        self, tac: Value, last_tac: Value, seen: Mapping[str, Any], is_first: Value, kept: Any = None
    ) -> Value:
        """The TAC after the limits. Where `kept` is true, it is last year's."""
        limits = self._limits
        steady = tac = tac * limits["tac_factor"] if "tac_factor" in limits else tac
        if "smoothing" in limits:
            steady = tac + limits["smoothing"] * (last_tac - tac)
        if "max_change" in limits:
            step = limits["max_change"] * last_tac
            held = np.minimum(np.maximum(steady, last_tac - step), last_tac + step)
            steady = np.where(last_tac > 0, held, steady)
        if "min_f" in limits:
            steady = np.maximum(steady, seen["catch_at"](limits["min_f"] + 0 * steady))
        if "suspend_below" in limits:
            steady = np.where(seen[stock_tested(self._wanted)] < limits["suspend_below"], tac, steady)
        tac = steady
        if "min_tac" in limits:
            tac = np.maximum(tac, limits["min_tac"])
        if "max_tac" in limits:
            tac = np.minimum(tac, limits["max_tac"])
        if kept is not None:
            tac = np.where(kept, last_tac, tac)
        return np.where(is_first, limits["first_tac"], tac) if "first_tac" in limits else tac

    def decider(
        self, draws: NDArray[Any], *, last: str = "last_tac"
    ) -> Callable[[Mapping[str, Any], int], Array]:
        """A function from what is seen, and the years since the start, to the TACs."""
        zeros = np.zeros(len(draws))  # NumPy compares with an array several times faster than with a number

        def decide(seen: Mapping[str, Any], t: int) -> Array:
            # A further stock's one rule serves every variant of the main rule.
            shape = (max(len(self), len(np.atleast_2d(seen.get(last, 0)))), len(draws))
            inputs, unit = self.inputs(seen), None
            if self.relative and "rescaled" in seen:
                rescaled, unit = seen["rescaled"](seen)
                inputs = self.inputs(rescaled)
            tac = self._each(inputs, shape, draws, seen["year"]) if self.own else self.function(**inputs)
            tac = np.maximum(tac if unit is None else tac * unit, zeros, out=np.empty(shape))
            return self.limited(tac, seen.get(last), seen, t == 0, self._kept(seen, t))

        return decide

    def _kept(self, seen: Mapping[str, Any], t: int) -> Any:
        """Where the TAC stays: between its intervals, after a failed refit, or with no new index value."""
        interval, kept = self._limits.get("tac_interval"), seen.get("failed")
        if interval is not None:
            kept = (t % interval > 0) | (False if kept is None else kept)
        if t and "index" in self.needs:
            stale = seen["index"].age >= (1 if interval is None else interval)
            kept = stale | (False if kept is None else kept)
        return kept

    def _each(
        self, inputs: Mapping[str, Any], shape: tuple[int, int], draws: NDArray[Any], year: int
    ) -> Array:
        columns = {name: by_simulation(name, value, shape) for name, value in inputs.items()}
        tacs = np.empty(shape)
        for i in range(tacs.size):
            row = {name: column[i] for name, column in columns.items()}
            try:
                tacs.flat[i] = tac = float(self.function(**row))
                if not math.isfinite(tac):
                    raise ValueError(f"it returned {tac}")
            except Exception as error:
                variant, draw = divmod(i, shape[1])
                last = {name: np.ravel(value)[-1] for name, value in row.items() if not callable(value)}
                given = ", ".join(f"{name}={value:.6g}" for name, value in last.items()) or "no inputs"
                raise RuleError(
                    f"rule '{self.labels[variant % len(self)]}' failed in draw {draws[draw]}, year "
                    f"{year}, with {given}: "
                    f"{type(error).__name__}: {error}"
                ) from error
        return tacs
