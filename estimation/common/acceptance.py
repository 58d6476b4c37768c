"""Whether a stock's estimated status can be believed, for any kind of study.

Arrays are over (draw, year). An index is a series by time, and ratios are to Bmsy and Fmsy.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from gadus.core.checks import Check, Status, Verdict
from gadus.core.types import Array

WIDE = 10
"""The factor that a 95% interval may span, in SPiCT's guidelines."""
LIGHT_FISHING, LARGE_STOCK = 0.2, 1.5
FAR_BELOW_PEAK = 0.25
FEWEST_YEARS, LONGEST_GAP = 5, 10


def precision_check(size: Array, fishing: Array, absolute: Iterable[Array] = ()) -> Check:
    """From draws of B/Bmsy and F/Fmsy in the last year.

    A wide interval that lies wholly on one side of 1 still tells the status, and so does not reject the fit.
    Nor does one that is wide only because Bmsy and Fmsy are: `absolute` has the draws of B and F themselves,
    for a model that estimates them apart from its reference points.
    """
    ends = {"B/Bmsy": np.quantile(size, [0.025, 0.975]), "F/Fmsy": np.quantile(fishing, [0.025, 0.975])}
    spans = {name: float(high / low) for name, (low, high) in ends.items() if low > 0}
    wide = [name for name, span in spans.items() if span >= WIDE]
    listed = " and ".join(f"{span:.3g} for {name}" for name, span in spans.items())
    finding = f"The 95% interval spans a factor of {listed or 1}; an accepted fit stays under {WIDE}."
    own = [np.divide(*np.quantile(draws, [0.975, 0.025])) for draws in absolute if draws.any()]
    if known := bool(wide and own and max(own) < WIDE):
        finding += " The stock and F are known better than that, and the reference points are not."
    if unknown := not known and any(ends[name][0] < 1 < ends[name][1] for name in wide):
        finding = f"The data do not tell the stock's status. {finding}"
    remedy = "Add what is known of the stock: its life history, its depletion, or an absolute survey."
    status: Status = "fail" if unknown else "warn" if wide else "pass"
    verdict: Verdict = "reject" if unknown else "accept" if known else "caution"
    return Check("Precision of the status", status, finding, remedy, verdict)


def fishing_check(size: Array, fishing: Array) -> Check:
    """Whether fishing was heavy enough to show the stock's size. `size` is B/Bmsy in the last year.

    Without an absolute estimate, the size is known only from how the indices respond to the catches.
    """
    medians = np.median(fishing, axis=0)
    finding, recent = f"At its highest, fishing was {medians.max():.2f} times Fmsy.", medians[-3:]
    never = medians.max() < LIGHT_FISHING
    no_longer = recent.min() > 0 and recent.max() < LIGHT_FISHING / 2 and np.median(size) > LARGE_STOCK
    if never:
        finding = f"In this fit fishing never mattered, so nothing sets the stock's size. {finding}"
    elif no_longer:
        finding = (
            "The fit has a large stock that could give over ten times the recent catches. Catches so small "
            "cannot show that, and the stock may be less productive than it was."
        )
    remedy = "Name any survey of the whole biomass in [data] absolute, or give a prior on catchability."
    return Check("Effect of fishing", "fail" if never or no_longer else "pass", finding, remedy, "reject")


def survey_checks(
    size: Array, indices: Iterable["pd.Series[float]"], last_year: int, *, absolute: bool
) -> Iterator[Check]:
    """`size` is B/Bmsy in `last_year`. An `absolute` series among the indices tells the stock's size."""
    indices = [index.sort_index() for index in indices]
    years = {int(time) for index in indices for time in index.index}
    remedy = "Add a recent abundance index."
    if last_year - max(years) > LONGEST_GAP:
        finding = f"Nothing has been observed since {max(years)}, so today's status comes from the priors."
        yield Check("Recent observations", "fail", finding, remedy, "reject")
    elif len(years) < FEWEST_YEARS and not absolute:
        finding = f"An index in fewer than {FEWEST_YEARS} years leaves the status to the priors."
        yield Check("Recent observations", "fail", finding, remedy, "reject")
    current = [
        index.rolling(3).mean() for index in indices if len(index) > 5 and index.index[-1] > last_year - 3
    ]
    if not current:
        return
    level = float(np.exp(np.mean([np.log(index.iloc[-1] / index.max()) for index in current])))
    estimate = float(np.median(size))
    finding = (
        f"The surveys stand at {level:.0%} of their peak, and the fit has the stock at {estimate:.2f} Bmsy."
    )
    if odd := level < FAR_BELOW_PEAK and estimate > 1:
        finding = f"The status is at odds with the surveys. {finding}"
    remedy = "The fit puts the decline down to nature. If fishing caused it, give a prior on depletion."
    status: Status = "fail" if odd else "pass"
    yield Check("Status against surveys", status, finding, remedy, "caution" if absolute else "reject")


def status_checks(
    biomass: Array,
    catch: "pd.Series[float]",
    bmsy: Array,
    msy: Array,
    indices: Iterable["pd.Series[float]"],
    *,
    absolute: bool,
    size_given: bool = False,
    advised: bool = True,
) -> Iterator[Check]:
    """All of the above, for a stock in a biomass model. `biomass` is for the years of `catch`.

    With `size_given`, the study fixes K. The status of a stock that is not `advised` need not be precise.
    """
    size, fishing = biomass[:, -1] / bmsy, catch.fillna(0).to_numpy() / biomass * (bmsy / msy)[:, None]
    if advised:
        yield precision_check(size, fishing[:, -1])
    if not absolute and not size_given:
        yield fishing_check(size, fishing)
    yield from survey_checks(size, indices, int(catch.index[-1]), absolute=absolute)


def sizes_seen_check(bmsy: Array, smallest: Array | float, largest: Array | float, part: str) -> Check:
    """Whether the stock was ever observed near Bmsy. `part` is the one whose form sets MSY."""
    seen = float(np.mean((smallest <= bmsy) & (bmsy <= largest)))
    finding = f"Bmsy lies within the stock sizes observed in {seen:.0%} of draws."
    remedy = f"MSY rests on the {part} form more than on data. List several forms in [{part}] form."
    return Check("Stock sizes seen", "warn" if seen < 0.5 else "pass", finding, remedy, "caution")
