"""Whether draws by year and age follow the model that gadus will simulate.

    N[y + 1, a + 1] = N[y, a] · exp(−F[y, a] − M[y, a]) · exp(e)       C = N · F / Z · (1 − exp(−Z))

A plus group also keeps its own survivors. The deviations e are the process noise of a state-space model, and
are 0 in other models. Each test raises an error, unless `[data] checked` names its variable. The draws here
have one dimension `draw`, with the chains end to end.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from gadus.data.ages.draws import first_cell
from gadus.data.ages.keys import Answers
from gadus.models.age_structured import baranov

LARGEST_NOISE = 0.6
"""The root mean square of e that is still taken for process noise."""
LEAST_BIAS, STANDARD_ERRORS = 0.02, 4
"""A mean of e is doubted if it is above both: this size, and so many of its standard errors."""
OUTLYING, LEAST_OUTLIER = 8, np.log(3)
"""One e is doubted if it is above both: so many root mean squares of its age, and this size."""
BETTER = 0.7
"""F is of other years if, moved by a year, it leaves no more than this share of the noise."""
CATCH_BIAS, CATCH_ERROR = 0.1, 0.25
"""Of the log of the yearly catch over that of the model: its largest median, and median size."""
LEAST_SPREAD = 0.02
"""Numbers or F whose log sd over the draws is below this are taken to be the same in all."""


def _log(x: xr.DataArray) -> xr.DataArray:
    return np.log(x.where(x > 0))  # type: ignore[return-value]


def caught(draws: xr.Dataset) -> xr.DataArray:
    """Baranov's catch in numbers."""
    F, M = draws["fishing"], draws["natural_mortality"]
    return draws["numbers"] * baranov(F, M, np.exp(-F - M))


def survivors(draws: xr.Dataset, plus_group: bool) -> xr.DataArray:
    """The numbers that the year before leaves. They are NaN in the first year and at the first age."""
    left = (draws["numbers"] * np.exp(-draws["fishing"] - draws["natural_mortality"])).shift(year=1)
    return left.shift(age=1) + left.where((left.age == left.age[-1]) & plus_group, 0)


def deviations(draws: xr.Dataset, plus_group: bool) -> xr.DataArray:
    """e, by draw and by the year and age that a cohort reaches."""
    return _log(draws["numbers"]) - _log(survivors(draws, plus_group))


def _size(e: xr.DataArray) -> float:
    return float(np.sqrt((e**2).mean()))


def _bias(e: xr.DataArray) -> float:
    """The mean of e, or 0 if chance explains it. All ages of one year may share their noise."""
    yearly = e.mean(["draw", "age"]).to_series().dropna()
    return float(yearly.mean()) * (abs(yearly.mean()) > max(LEAST_BIAS, STANDARD_ERRORS * yearly.sem()))


def check_survival(draws: xr.Dataset, plus_group: bool, answers: Mapping[str, Answers]) -> None:
    e, numbers = deviations(draws, plus_group), answers["numbers"]
    oldest, other = (x.isel(age=[-1]) for x in (e, deviations(draws, not plus_group)))
    if abs(_bias(oldest)) > 2 * abs(float(other.mean())):
        numbers.doubt(
            f"age {int(e.age[-1])} is {'' if plus_group else 'not '}taken to be a plus group, but it "
            f"{'does not keep' if plus_group else 'keeps'} its own survivors. Set [stock] plus_group = "
            f"{str(not plus_group).lower()}."
        )
    for step in (-1, 1):
        moved = deviations(draws.assign(fishing=draws["fishing"].shift(year=step)), plus_group)
        if _size(moved) < BETTER * _size(e.where(moved.notnull())) - 1e-3:
            answers["fishing"].doubt(
                f"the numbers follow the F of the year {'before' if step > 0 else 'after'}, so the years are "
                "out of step. Numbers are for 1 January, and F is for the year that follows."
            )
    if bias := _bias(e):
        numbers.doubt(
            f"on average the numbers are {np.exp(bias):.3g} times last year's survivors, which process noise "
            "does not explain. Check that fishing and natural_mortality are those of these numbers."
        )
    if (size := _size(e)) > LARGEST_NOISE:
        numbers.doubt(
            f"the numbers differ from last year's survivors by {size:.2g} on the log scale, and process "
            f"noise is seldom above {LARGEST_NOISE}. Check the order of the years and of the ages."
        )
    usual = np.sqrt((e**2).mean(["draw", "year"]))
    ratio = draws["numbers"] / survivors(draws, plus_group).where(lambda left: left > 0)
    # A count that is rounded to 0 is no outlier, unless its survivors were a real part of the stock.
    lost = (ratio == 0) & (survivors(draws, plus_group) > 1e-3 * draws["numbers"].sum("age"))
    if (far := lost | (abs(e) > np.maximum(OUTLYING * usual, LEAST_OUTLIER))).any():
        numbers.doubt(
            f"the ratio of the numbers to last year's survivors is {first_cell(ratio, far)}, which process "
            "noise does not explain."
        )


def check_catch(draws: xr.Dataset, answers: Answers) -> None:
    """The catch may be the observed one, so only its yearly totals are compared."""
    given, expected = ((x * draws["weight"]).sum("age") for x in (draws["catch"], caught(draws)))
    errors = _log(given) - _log(expected)
    if abs(bias := float(errors.median())) > CATCH_BIAS or abs(errors).median() > CATCH_ERROR:
        answers.doubt(
            f"the catch does not match Baranov's equation for these numbers, F and M. In weight it is "
            f"{np.exp(bias):.3g} times that, and a year is typically off by a factor of "
            f"{np.exp(float(abs(errors).median())):.3g}. It must be in the unit of the numbers."
        )


def check_joint(draws: xr.Dataset, answers: Answers) -> None:
    """A draw with a higher F has fewer survivors, and, to give the same catch, fewer fish to begin with.

    Draws in which neither shows are taken to pair each F with the numbers of another draw.
    """
    N, F = _log(draws["numbers"]), _log(draws["fishing"])
    if not all(x.std("draw").median() > LEAST_SPREAD for x in (N.dropna("year", how="all"), F)):
        return

    def scores(x: xr.DataArray) -> xr.DataArray:
        spread = x.std("draw")
        return (x - x.mean("draw")) / spread.where(spread > 1e-9)

    for follows in (N, N.shift(year=-1, age=-1) - N):
        products = (scores(follows) * scores(F)).sum(["year", "age"])
        if products.mean() < -3 * products.std() / np.sqrt(products.size):
            return
    answers.doubt(
        "a draw's F is unrelated to its numbers and to their survival, so the two seem to be shuffled. Each "
        "draw must hold the numbers and the F of one joint sample."
    )
