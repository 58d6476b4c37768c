"""The `[weight]`, `[demand]`, `[cost]`, `[prey]` and `[bycatch]` tables of an age-structured study."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, WrapValidator, model_validator

from gadus.core.errors import InputError
from gadus.core.forms import Forms
from gadus.core.parameters import Parameter, Part
from gadus.core.settings import DataFile, Settings, Text
from gadus.estimation.economics.settings import CostSettings, DemandSettings
from gadus.estimation.recruitment.settings import require_not_negative, require_within_one
from gadus.models.economics import COST


class WeightSettings(Settings):
    """How a cohort's weight, as a share of its age's mean, follows from last year's and from the prey."""

    ages: tuple[int, int] | None = None
    """The first and last age whose weight is modelled. Older fish grow at the average rate.
    Default: the five ages after the first."""
    carry: Parameter | None = None
    """The share of a cohort's deviation in weight that it keeps for a year. Default: mean 0.5, sd 0.4."""
    prey: Parameter | None = None
    """The gain in weight, as a share, when the prey is twice its mean.
    Default: mean 0, sd 0.2; 0 without a `[prey]` file."""
    prey_mean: PositiveFloat | None = None
    """The prey on 1 January at which weights are average. Default: the mean of the data."""
    year_sd: Parameter | None = None
    """The sd of the yearly shock that all these ages share. Default: median 0.04, log sd 1."""

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        require_not_negative(year_sd=self.year_sd)
        if self.ages is not None and self.ages[0] > self.ages[1]:
            raise InputError("ages takes the first age, then the last.")
        return self


def _fit_or_parameter(given: Any, validate: Any) -> Any:
    return given if given == "fit" else validate(given)


class DemandByAge(DemandSettings):
    """A demand whose price may differ between ages."""

    by_age: list[PositiveFloat] | None = None
    """The price of each age, in any unit. Only their ratios count."""
    weight_power: Annotated[Parameter | Literal["fit"] | None, WrapValidator(_fit_or_parameter)] = None
    """An age's price is in proportion to this power of its weight. With "fit", it is estimated."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.by_age is not None and self.weight_power is not None:
            raise InputError("give by_age or weight_power, not both.")
        return self


class CostByAge(CostSettings):
    stock: Literal["exploitable", "fishable", "january"] | None = None
    """The stock that cost depends on: the year's mean biomass weighted by selectivity, or that of all ages
    from `fishable_age` up. `"january"` is the exploitable stock on 1 January, which ignores depletion.
    Default: `"exploitable"`, unless `"fishable"` leaves residuals that are 15% smaller."""


class GivenCost(Part):
    """A cost function whose parameters are all numbers or priors."""

    catalogue: ClassVar[Forms] = COST
    form: Any = "power"
    """The cost function. Its parameters are not fitted."""


class OtherSpecies(Settings):
    name: Text = ""
    """The name of the species in the report."""
    file: DataFile | None = None
    """A yearly table, to which the coefficients are fitted. Without it, give them all."""
    columns: dict[str, str] = Field(default_factory=dict)
    """Tidy name = header, for any header of that file that is not understood."""
    zeros: dict[str, Literal["missing", "real"]] = Field(default_factory=dict)
    """What the zeros of that file mean, as in `[data]`."""
    checked: list[str] = Field(default_factory=list)
    """Its series that are right as they stand, as in `[data]`."""
    recruits: Parameter | None = None
    """The biomass that joins the stock in a year when there are no predators.
    Default: a prior scaled to the data."""
    predation: Parameter | None = None
    """For the prey, its mortality per unit of the main spawning stock. For the bycatch species, the biomass
    lost per unit of the main immature stock. Default, for the prey: a mortality of 0.3 at the mean
    stock, log sd 1. For the bycatch species: normal around 0, scaled to the data."""
    sd: Parameter | None = None
    """The log sd of the yearly noise.
    Default: median 0.4, log sd 0.7 for the prey; median 0.2, log sd 0.8 for the bycatch species."""
    price: Parameter | None = None
    """The constant price of this species."""
    cost: GivenCost | None = None
    """The cost of catching it."""


class PreySettings(OtherSpecies):
    """`predation` is its mortality per unit of the predator's spawning stock."""

    amplitude: Parameter | None = None
    """The amplitude of the cycle in recruitment, as a share of the mean.
    Default: central 90% from −0.7 to 0.7 if there is a `period`, else 0."""
    period: Annotated[list[Annotated[float, Field(ge=2)]], Field(min_length=1)] | None = None
    """The cycle's possible lengths in years. Each draw has one of them."""
    trough: float | None = None
    """A year in which a season began at the bottom of the cycle."""
    escapement: NonNegativeFloat
    """The spawning stock that the prey's fishery leaves."""
    early_share: float = Field(0.0, ge=0, le=1)
    """The share of the TAC that is taken before the new year."""
    late_price: Parameter | None = None
    """The price after the new year, if it differs."""
    catch: NonNegativeFloat | None = None
    """The catch of the season that ends in the start year."""

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        require_not_negative(recruits=self.recruits, sd=self.sd)
        require_within_one(amplitude=self.amplitude)
        if self.late_price is not None and self.price is None:
            raise InputError("late_price needs a price beside it.")
        if self.amplitude not in (None, 0) and self.period is None:
            raise InputError("a cycle with an amplitude needs a period, such as period = [7].")
        return self


class BycatchSettings(OtherSpecies):
    """`predation` is what it loses, in recruits and in prey eaten, per unit of the immature predators."""

    biomass: PositiveFloat | None = None
    """The stock at the start, which its rule holds constant. Default: the last value in the data."""
    survival: Parameter | None = None
    """What one unit of the stock becomes in a year, through growth and natural death.
    Default: median 0.8, log sd 0.5."""

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        require_not_negative(survival=self.survival, sd=self.sd)
        return self
