"""The `[demand]`, `[cost]` and `[recursive]` tables of a study."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, PositiveFloat, model_validator

from gadus.core.errors import InputError
from gadus.core.forms import Forms
from gadus.core.parameters import Parameter, Part, Prior
from gadus.core.settings import DataFile, Settings
from gadus.data.draws import DrawsKey
from gadus.data.options import Options
from gadus.models.economics import COST, DEMAND

Columns = Annotated[list[str], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]


class ReadSettings(Settings, Options):
    """How to read a part's own file: the keys of `[data]`."""


def _require_positive(settings: Settings, *keys: str, or_zero: bool = False) -> None:
    for key in keys:
        value = getattr(settings, key)
        if not (
            value is None
            or (value.log if isinstance(value, Prior) else value > 0 or (or_zero and value == 0))
        ):
            least = "0 or more" if or_zero else "above 0"
            raise InputError(f"{key} must be {least}, or have a prior that is (median and cv).")


class EconomicsSettings(Part):
    """What demand and cost have in common. A parameter that is left out gets a prior scaled to the data."""

    file: DataFile | None = None
    """A table of its own, whose rows may be years, days or trips. Default: the columns of `[data]`."""
    read: ReadSettings | None = None
    """How to read that file."""
    scale: PositiveFloat | None = None
    """How many rows like these make up the stock's yearly catch, if they are a sample or have no year."""
    deflator: str | Literal[False] | None = None
    """A column that holds a price index. Money is restated in that of its last year, and rows without it are
    left out. `false` says that the money is real already."""
    covariates: Columns = Field(default_factory=list)
    """Columns that shift the log level, such as income or the price of fuel."""
    observation_sd: Parameter | None = None
    """The log sd of a row around the model. Default: median 0.15, log sd 0.9."""
    drift_sd: Parameter | None = None
    """The sd of the log level's yearly step. 0 holds the level constant.
    Default: median 0.05, log sd 0.7; 0 if the rows have no year."""
    posterior: DrawsKey = None
    """Draws of this part to use in place of its fit: a file, or in Python any set of draws."""
    fit: bool | None = None
    """`false` takes the parameters as given, whatever the data hold. `true` fits them even if all are
    given."""

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        if len(self.forms) > 1:
            raise InputError("takes one form, not a list.")
        if self.read is not None and self.file is None:
            raise InputError("read is for the part's own file. Give `file`, or move these keys to [data].")
        _require_positive(self, "observation_sd")
        _require_positive(self, "drift_sd", or_zero=True)
        if repeated := [name for i, name in enumerate(self.columns) if name in self.columns[:i]]:
            raise InputError(f"the column '{repeated[0]}' is named twice.")
        return self

    @property
    def columns(self) -> list[str]:
        """The columns that explain price, cost or quantity."""
        return self.covariates

    @property
    def observed(self) -> str:
        """The column that the part is fitted to."""
        return "price"


class DemandSettings(EconomicsSettings):
    catalogue: ClassVar[Forms] = DEMAND
    form: Any = "isoelastic"
    """The inverse demand function."""
    instruments: Columns = Field(default_factory=list)
    """Columns that move the quantity landed, and the price only through it."""
    landings_respond: bool = True
    """Whether landings may respond to the price. Without instruments, the slope of demand is then less sure.
    Set `false` if a binding quota fixed the landings in every row."""

    @property
    def columns(self) -> list[str]:
        return [*self.covariates, *self.instruments]


class CostSettings(EconomicsSettings):
    catalogue: ClassVar[Forms] = COST
    form: Any = "power"
    """The cost function."""
    cost_per_effort: Parameter | None = None
    """Fit the `effort` column, at this cost for each unit of it, in today's money."""
    trend: Parameter | None = None
    """The mean yearly step of the log level: negative for technical progress.
    Default: mean 0, sd 0.02; 0 without drift."""

    @property
    def observed(self) -> str:
        return "cost" if self.cost_per_effort is None else "effort"

    @model_validator(mode="after")
    def _priced(self) -> Self:
        _require_positive(self, "cost_per_effort")
        if self.cost_per_effort is not None and self.deflator:
            raise InputError("effort needs no deflator: state cost_per_effort in today's money.")
        return self


class RecursiveSettings(Settings):
    """The recursive TAC rule, fitted to the history together with growth."""

    gamma: Parameter | None = None
    """The response of the TAC to the stock. A negative value steers towards the target.
    Default: mean 0, sd 0.5."""
    target: Parameter | None = None
    """The stock that the rule steers towards. Default: median the mean stock, log sd 0.7."""
    target_depletion: Parameter | None = None
    """That stock as a fraction of K, in place of `target`."""
    observation_sd: Parameter | None = None
    """The sd of a year's TAC around the rule's, in the unit of the catch.
    Default: median 0.2 × the mean TAC, log sd 0.7."""
    tac: str = "catch"
    """The column that the rule is taken to have set."""

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        if self.target is not None and self.target_depletion is not None:
            raise InputError("give target or target_depletion, not both.")
        _require_positive(self, "target", "target_depletion", "observation_sd")
        return self
