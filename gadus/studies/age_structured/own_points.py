"""The reference points that gadus estimates for a stock by age, at the end of its fit.

Fmsy, Bmsy and MSY are each draw's steady state with the largest catch, at mean recruitment. A stock with a
history is held at its recent productivity, and gets a proxy where its curve cannot give Fmsy. With a proxy,
the default curves give way to a hockey stick at Blim, so that the simulations do not rest on them either.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.checks import Check
from gadus.core.draws import SAMPLES, flat_values
from gadus.core.errors import InputError
from gadus.core.parameters import Prior
from gadus.core.types import Array
from gadus.models.age_structured import HIGHEST_F
from gadus.models.recruitment import RECRUITMENT, immature_lag
from gadus.policy.age_structured.fishery import AgeStructuredFishery
from gadus.policy.age_structured.per_recruit import proxy_f, proxy_point, spawners_and_yield, why_a_proxy
from gadus.policy.age_structured.recruit_history import around_the_mean, blim_by_type, recent_level
from gadus.policy.age_structured.steady import msy_point, steady_state
from gadus.policy.reference.settings import F01, F40, FMAX
from gadus.studies.age_structured.study import POOLED, AgeStructuredStudy

GROUP = "future_recruitment"
"""The group of a fit that holds what the simulations change in the fitted curve."""


@dataclass
class OwnPoints:
    draws: dict[str, Array] = field(default_factory=dict)
    basis: dict[str, str] = field(default_factory=dict)
    """A phrase for each point that can be found in several ways."""
    future: dict[str, Array] = field(default_factory=dict)
    proxy: str = ""
    lost: int = 0
    """The draws in which the stock dies out unfished."""

    def group(self, shape: tuple[int, int]) -> xr.Dataset:
        variables = {
            name: (SAMPLES, x.reshape(shape), {"units": "as in its formula"})
            for name, x in self.future.items()
        }
        return xr.Dataset(variables, attrs={"proxy": self.proxy, "basis": json.dumps(self.basis)})


def with_future(fishery: AgeStructuredFishery, future: dict[str, Array], proxy: str) -> AgeStructuredFishery:
    fishery = replace(fishery, values={**fishery.values, **future}, proxy=proxy)
    if "recruitment_kappa" not in future:
        return fishery
    unused = ("recruitment_form", "largest_ssb")
    values = {name: value for name, value in fishery.values.items() if name not in unused}
    return replace(fishery, values=values, recruitment=(RECRUITMENT.get("hockey-stick"),))


def past_draws(fit: xr.DataTree, name: str, years: Any) -> Array:
    """One of the stock's series, over (year, draw). Another assessment's is the same in every draw."""
    posterior = fit["posterior"].dataset
    if name in posterior:
        return flat_values(posterior[name].reindex(year=years)).T
    given = fit["history"].dataset[name].reindex(year=years).values
    return np.outer(given, np.ones(posterior.sizes["chain"] * posterior.sizes["draw"]))


def _at_msy(fishery: AgeStructuredFishery, own: OwnPoints) -> None:
    points = msy_point(fishery.at_mean_recruitment(), HIGHEST_F)
    if (lost := points["msy"] <= 0).mean() > 0.5:
        raise InputError(
            "in most draws the stock dies out even with no fishing. Check that [recruitment] alpha is in the "
            "units of numbers and biomass, and that weights, maturity and natural mortality are right."
        )
    # A stock that cannot last has no reference points. Judging it by the others' counts it as the loss it is.
    kept = {name: np.where(lost, np.median(points[name][~lost]), points[name]) for name in ("bmsy", "fmsy")}
    own.draws, own.lost = own.draws | points | kept, int(lost.sum())
    own.draws["unfished_ssb"] = steady_state(fishery.at_mean_recruitment(), np.zeros((1, 1)))["biomass"][0]


def own_points(study: AgeStructuredStudy, fishery: AgeStructuredFishery, fit: xr.DataTree) -> OwnPoints:
    own = OwnPoints(
        {key: proxy_f(fishery, name) for key, name in (("f01", F01), ("f40", F40), ("fmax", FMAX))}
    )
    if "recruitment" not in fit.children:
        _at_msy(fishery, own)
        return own
    cohorts, lag, settings = fit["recruitment"].dataset["cohort"].values, fishery.stock.lag, study.recruitment
    S, R = past_draws(fit, "ssb", cohorts), past_draws(fit, "recruits", cohorts + lag)
    if settings.cohorts is None and isinstance(settings.given.get("alpha"), Prior | None):
        J = np.nan_to_num(past_draws(fit, "immature", cohorts + lag - immature_lag(lag)))
        level = recent_level(np.log(R / fishery.recruits(S, J)), np.median(fishery.values["recruitment_sd"]))
        lower = with_future(fishery, {"recruit_level": level}, "")
        # A stock that cannot replace itself at that level has no MSY there.
        if np.median(steady_state(lower.at_mean_recruitment(), np.zeros((1, 1)))["biomass"]) > 0:
            fishery, own.future = lower, {"recruit_level": level}
    _at_msy(fishery, own)
    key, name = ("f40", F40) if np.isfinite(own.draws["f40"]).mean() > 0.95 else ("f01", F01)
    if why := why_a_proxy(fishery, own.draws["fmsy"], np.nan_to_num(own.draws[key], nan=HIGHEST_F)):
        own.proxy, own.draws = name, own.draws | proxy_point(fishery, name, R.mean(axis=0))
        own.draws["unfished_ssb"] = spawners_and_yield(fishery, 0 * S[0])[0] * R.mean(axis=0)
        own.basis = {"fmsy": f"the proxy {name}, as {why}"}
        own.basis |= dict.fromkeys(("bmsy", "msy"), f"at {name}, with the mean recruitment of the past")
    own.draws["blim"], own.basis["blim"] = blim_by_type(S, R, own.draws["bmsy"])
    if why and settings.posterior is None and [form.name for form in settings.forms] == POOLED:
        own.future, own.lost = around_the_mean(S, R, own.draws["blim"]), 0
    return own


def point_checks(own: OwnPoints, *, fitted: bool) -> Iterator[Check]:
    if own.lost:
        draws = len(own.draws["fmsy"])
        finding = (
            f"In {own.lost} of {draws} draws the stock dies out unfished; these are judged by the others' "
            "median Bmsy."
        )
        remedy = "Tighten the prior on [recruitment] alpha."
        yield Check(
            "Viable stock", "warn", finding, remedy, "caution" if own.lost > 0.05 * draws else "accept"
        )
    if (share := np.mean(own.draws["fmsy"] > 0.99 * HIGHEST_F)) > 0.05:
        finding = f"In {share:.0%} of draws yield still rises at F = {HIGHEST_F:g}, so Fmsy is that bound."
        remedy = "Give [reference_points] fmsy and blim."
        yield Check("Fmsy", "warn", finding, remedy, "reject" if share > 0.5 and fitted else "caution")
