"""Checks on the advice, and on the simulations and refits behind it."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import xarray as xr

from gadus.core.checks import Check
from gadus.core.types import Array
from gadus.policy.mse.metrics import binomial_error
from gadus.policy.mse.tuning import RiskLimit

FAR_ABOVE_MSY = 2.0
"""A first TAC of more than so many times MSY gets a warning."""
PULSES = 1.2
SURE_TO = 0.01
"""The share of MSY to which a TAC should be known."""
MOST_UNSEEN = 0.25
"""The share of simulated years in which a stock may be outside the range of its data, without a warning."""


def risk_checks(risk: RiskLimit, first_year: int, draws: int, advice: str, prob3: float) -> Iterator[Check]:
    limit = f"{risk.limit:.0%}" if risk.limit >= 0.01 else f"{risk.limit:.2%}"
    over = f"Even a closed fishery has over {limit} risk of a stock below Blim"
    if risk.start > first_year:
        yield Check(
            "Years judged", "warn", f"{over} before {risk.start}, so risk is judged from that year on."
        )
    if years := risk.years_out_of_reach:
        when = f"in {len(years)} of the years that are judged, first in {years[0]}"
        remedy = "Check that [reference_points] blim suits this stock's natural swings, or lengthen years."
        yield Check("Risk with no fishing", "warn", f"{over} {when}. The limit holds in them too.", remedy)
    within = prob3 <= risk.limit + 2 * binomial_error(risk.limit, draws)
    verdict = "within" if prob3 <= risk.limit else "within Monte Carlo error of" if within else "above"
    yield Check(
        "Risk of the advice",
        "pass" if within else "warn",
        f"The risk (Prob3) of the '{advice}' rule is {prob3:.1%}, {verdict} the limit of {limit}.",
        "Name a more cautious rule in [evaluation] advice, or choose a lower catch from the options.",
        verdict="caution",
    )


def overfishing_check(chance: float, year: int) -> Check:
    finding = f"With the advised TAC, the chance of F above Fmsy in {year} is {chance:.0%}."
    remedy = "Leave out [evaluation] advice, and the precautionary rule keeps this chance below a half."
    return Check("Overfishing", "warn" if chance > 0.5 else "pass", finding, remedy, verdict="caution")


def size_check(tac: float, msy: float) -> Check:
    """Warn of a TAC far above MSY. The optimum can give one for a large stock, even within the risk limit."""
    name, within = "Size of the advice", tac <= FAR_ABOVE_MSY * max(msy, 0)
    if msy <= 0:
        return Check(name, "pass" if within else "warn", "In most draws the stock can bear no lasting catch.")
    finding = f"The advised TAC is {tac / msy:.2f} times MSY"
    if within:
        return Check(name, "pass", f"{finding}.")
    remedy = "To spread the catch over more years, advise from a rule with max_tac or max_change."
    return Check(name, "warn", f"{finding}, so it draws the stock down and cannot last.", remedy)


def pulse_checks(summary: xr.Dataset, optimum: str) -> Iterator[Check]:
    """A rule that fishes in one year and rests in the next changes its catch by twice its mean."""
    means = summary["mean"].sel(rule=optimum).isel(scenario=0, missing_dims="ignore").to_series()
    if means["catch_change"] > PULSES * means["mean_catch"] > 0:
        finding = (
            f"The pure optimum fishes in pulses, and is closed for {means['years_closed']:.0f} of the "
            "simulated years. The default advice is the best steady rule."
        )
        remedy = "Check whether cost really rises less than the catch, as a `harvest_power` below 1 says."
        yield Check("Pulse fishing", "warn", finding, remedy)


def seed_checks(tac: float, error: float, msy: float) -> Iterator[Check]:
    """For a TAC that the limit on risk sets. `error` is its Monte Carlo error, as a share of it."""
    if error * tac > SURE_TO * msy > 0:
        finding = (
            f"The TAC rests on the few draws that are near Blim, and so has a Monte Carlo error of about "
            f"{error:.0%}, or more if the draws are correlated. Another seed can move it by that much."
        )
        yield Check("Monte Carlo error of the TAC", "warn", finding, "Four times the [fit] draws halve it.")


def stopping_checks(risk: RiskLimit, own: float, if_taken: float, draws: int) -> Iterator[Check]:
    """`own` is the advised rule's risk, and `if_taken` the same if the fleets took every TAC."""
    if own <= risk.limit < if_taken - 2 * binomial_error(risk.limit, draws):
        finding = (
            "The advice is within the limit on risk only because the fleet stops when fishing does not pay. "
            f"If it took every TAC, the risk would be {if_taken:.1%}."
        )
        remedy = "If the fleet fishes on at a loss, set [evaluation] fleet_stops = false."
        yield Check("Risk if the fleet does not stop", "warn", finding, remedy, "caution")


def extrapolation_check(future: Mapping[str, Array], past: Mapping[str, Array]) -> Check:
    """Whether the advised rule keeps each stock within the sizes in its data.

    `future` has each stock in all simulations and years, and `past` has its median by year.
    """
    title, findings = "Stock sizes never seen", []
    for name, seen in past.items():
        above, below = np.mean(future[name] > np.nanmax(seen)), np.mean(future[name] < np.nanmin(seen))
        if above + below > MOST_UNSEEN:
            sides = {"above the largest": above, "below the smallest": below}
            sizes = [f"{side} size in the data in {x:.0%}" for side, x in sides.items() if x >= 0.05]
            findings.append(f"Under the advised rule the {name} is {' and '.join(sizes)} of simulated years.")
    if findings:
        remedy = "Growth there rests on the form and the priors: try other forms."
        return Check(title, "warn", " ".join(findings), remedy)
    stocks = " and the ".join(past)
    return Check(title, "pass", f"The advised rule mostly keeps the {stocks} within the range of the data.")


def failure_checks(summary: xr.Dataset, draws: int) -> Iterator[Check]:
    failed = summary["failed"].max([dim for dim in summary["failed"].dims if dim != "rule"]).to_series()
    if failed.any():
        rules = ", ".join(f"{count} under '{rule}'" for rule, count in failed[failed > 0].head(8).items())
        finding = (
            f"Of {draws} draws, some gave a result that is not a number: {rules}. "
            "Those results have no mean, and no rule is chosen on them."
        )
        yield Check("Failed simulations", "fail", finding, "Check the forms of growth, demand and cost.")


MANY_FAILURES = 0.02


def failed_refits_check(summary: xr.Dataset, years: int) -> Check:
    """`summary` has the scenarios with refits. The first year's TAC needs none."""
    shares = (summary["mean"].sel(metric="failed_refits") / max(years - 1, 1)).to_series()
    finding = "No refit failed."
    if shares.max() > 0:
        where = " in the scenario ".join(f"'{label}'" for label in reversed(shares.idxmax()))  # type: ignore[call-overload]
        finding = (
            f"Up to {shares.max():.1%} of the refits failed, under {where}. The TAC then stays as it was."
        )
    remedy = "A refit fails where the new data are far from all that the assessment expects."
    return Check("Refits", "warn" if shares.max() > MANY_FAILURES else "pass", finding, remedy)


def other_models_checks(
    prob3: xr.DataArray, others: Sequence[str], limit: float, draws: int
) -> Iterator[Check]:
    """`prob3` is the advised rule's, by scenario."""
    for name in others:
        risk = float(prob3.sel(scenario=name))
        within = risk <= limit + 2 * binomial_error(limit, draws)
        finding = f"In the operating model '{name}', the risk (Prob3) of the advised rule is {risk:.1%}."
        remedy = "Compare the rules in that model, and name a safer one in [evaluation] advice."
        yield Check(f"Risk in {name}", "pass" if within else "warn", finding, remedy, verdict="caution")
