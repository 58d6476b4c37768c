"""The `[recruitment]` table of a study."""

from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from gadus.core.errors import InputError
from gadus.core.forms import Forms
from gadus.core.parameters import Parameter, Part, Prior, central_90
from gadus.data.draws import DrawsKey
from gadus.models.recruitment import RECRUITMENT


def require_not_negative(**parameters: float | Prior | None) -> None:
    for name, value in parameters.items():
        if value is not None and not (value.log if isinstance(value, Prior) else value >= 0):
            raise InputError(f"{name} must be 0 or more, or have a prior that is (median and cv).")


def require_within_one(**parameters: float | Prior | None) -> None:
    for name, value in parameters.items():
        if value is not None and max(map(abs, central_90(value))) >= 1:
            raise InputError(f"{name}, or the central 90% of its prior, must lie between -1 and 1.")


class RecruitmentSettings(Part):
    """A key that is left out gets its default prior, which is scaled to the data."""

    catalogue: ClassVar[Forms] = RECRUITMENT
    form: Any = "ricker"
    """The stock-recruitment curve. With a list, each form is fitted and their draws are pooled.
    Default: `"ricker"`; an age-structured study without this table pools three forms."""
    lag: int | None = Field(None, ge=0, le=40)
    """Years from spawning to the count of recruits: their age. Write 0 if the rows are already paired.
    Default: the first age."""
    cohorts: tuple[int, int] | None = None
    """The first and last spawning year to fit. Default: all."""
    sd: Parameter | None = None
    """The stationary sd of the log deviations. Default: median 0.5, log sd 0.7; without data, 0."""
    rho: Parameter | None = None
    """The autocorrelation of the log deviations. Default: central 90% from −0.5 to 0.8; without data, 0."""
    ssb_sd: float = Field(0.1, ge=0, le=1)
    """The log error of the observed spawning biomass."""
    immature_sd: float = Field(0.1, ge=0, le=1)
    """The log error of the observed immature biomass."""
    posterior: DrawsKey = None
    """Draws of this part to use in place of its fit: a file, or in Python any set of draws."""
    correlation: list[list[float]] | None = None
    """The correlation matrix of the priors of the form's parameters, in the form's order. It is used where
    they are drawn without data."""

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        require_not_negative(sd=self.sd)
        require_within_one(rho=self.rho)
        if self.cohorts is not None and self.cohorts[0] > self.cohorts[1]:
            raise InputError("cohorts takes the first spawning year, then the last.")
        if self.correlation is not None:
            names = self.forms[0].parameters
            square = [len(row) for row in self.correlation] == [len(names)] * len(names)
            matrix = np.array(self.correlation) if square else np.zeros((1, 1))
            if not (
                np.allclose(matrix, matrix.T)
                and np.allclose(np.diag(matrix), 1)
                and np.linalg.eigvalsh(matrix)[0] > 0
            ):
                raise InputError(f"correlation must be a valid correlation matrix of {', '.join(names)}.")
        return self
