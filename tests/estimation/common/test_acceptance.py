"""What rejects a fit, and the priors that keep one from finding a huge stock."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from gadus.core.checks import verdict_of
from gadus.core.errors import InputError
from gadus.core.parameters import Prior, centre
from gadus.estimation.common.acceptance import (
    fishing_check,
    precision_check,
    survey_checks,
)
from gadus.estimation.common.settings import FitSettings
from gadus.estimation.growth.fit import problems
from gadus.estimation.growth.settings import GrowthSettings
from gadus.estimation.sampling.convergence import Convergence
from gadus.models.growth import msy_point
from gadus.pipeline.stages import prepare
from gadus.pipeline.study_file import load_study

Z = norm.ppf(np.linspace(0.0005, 0.9995, 1000))
TABLE = pd.DataFrame(
    {"year": range(2000, 2012), "catch": np.linspace(5, 9, 12), "index_a": np.linspace(2, 1, 12)}
)


def spanning(median, factor):
    return median * factor ** (Z / (2 * 1.96))


@pytest.mark.parametrize(
    ("size", "fishing", "verdict"),
    [((1, 9), (1, 9), "accept"), ((1, 3), (0.5, 11), "reject"), ((0.1, 11), (3, 3), "caution")],
)
def test_a_wide_interval_rejects_a_fit_if_it_leaves_the_status_open(size, fishing, verdict):
    assert verdict_of([precision_check(spanning(*size), spanning(*fishing))])[0] == verdict


@pytest.mark.parametrize(
    ("size", "fishing", "verdict"),
    [
        (1.2, [0.02, 0.15, 0.15, 0.15], "reject"),
        (2, [0.02, 0.5, 0.3, 0.3], "accept"),
        (2, [1.5, 0.05, 0.05, 0.05], "reject"),
        (0.5, [1.5, 0.05, 0.05, 0.05], "accept"),
        (2, [1.5, 0, 0, 0], "accept"),
    ],
)
def test_a_fit_in_which_fishing_does_not_matter_is_rejected(size, fishing, verdict):
    assert verdict_of([fishing_check(spanning(size, 2), np.outer(spanning(1, 5), fishing))])[0] == verdict


@pytest.mark.parametrize(
    ("end", "size", "last_year", "verdict"),
    [(1, 1.5, 2019, "reject"), (1, 0.4, 2019, "accept"), (6, 1.5, 2019, "accept"), (6, 1.5, 2031, "reject")],
)
def test_a_status_must_agree_with_recent_surveys(end, size, last_year, verdict):
    index = pd.Series(np.geomspace(10, end, 20), range(2000, 2020))
    assert verdict_of(survey_checks(spanning(size, 3), [index], last_year, absolute=False))[0] == verdict


@pytest.mark.parametrize(
    ("rhat", "ess", "divergences", "draws", "verdict"),
    [
        (1.0, 900, 0, 4000, "accept"),
        (1.02, 200, 0, 500, "caution"),
        (1.0, 200, 0, 4000, "reject"),
        (1.2, 900, 0, 4000, "reject"),
        (1.0, 900, 80, 4000, "reject"),
    ],
)
def test_a_run_that_is_merely_short_is_not_rejected(rhat, ess, divergences, draws, verdict):
    assert verdict_of(Convergence(rhat, "K", ess, "K", divergences, draws).checks("growth"))[0] == verdict


def problem(table=TABLE, priors="gadus", **growth):
    return problems(table, GrowthSettings(**growth), FitSettings(priors=priors))[0]


@pytest.mark.parametrize("form", ["logistic", "fox"])
@pytest.mark.parametrize(
    ("life", "fmsy"),
    [({"natural_mortality": 0.2}, 0.1452), ({"longevity": 20}, 0.2071), ({"resilience": "medium"}, 0.2)],
)
def test_life_history_stands_in_for_r(form, life, fmsy):
    priors = problem(form=form, **life).priors
    bmsy, msy = msy_point(priors.form, {"r": np.exp(priors.scalars["r"].mean), "K": 1.0})
    assert msy / bmsy == pytest.approx(fmsy, rel=0.002)
    assert "r" not in priors.resolved


@pytest.mark.parametrize("keys", [{"r": 0.3, "longevity": 20}, {"resilience": "low", "longevity": 20}])
def test_two_priors_for_r_are_refused(keys):
    with pytest.raises(InputError, match="longevity"):
        load_study({"growth": keys})


def test_priors_on_fishing_are_only_for_a_stock_whose_size_nothing_else_tells():
    assert centre(problem().priors.past_fishing) > 0 and problem().priors.harvest_rate_change
    sized = problem(K=Prior(median=80, cv=1)), problem(priors="jabba"), problem(TABLE.assign(biomass=50))
    assert {(one.priors.past_fishing, one.priors.harvest_rate_change) for one in sized} == {(None, None)}


@pytest.mark.parametrize(("form", "per_r"), [("logistic", 0.5), ("fox", 1.0), ("cubic", 2 / 3)])
def test_the_prior_on_past_fishing_uses_the_forms_fmsy(form, per_r):
    data = problem(form=form).fishing_data()
    assert np.exp(data["fmsy_intercept"]) == pytest.approx(per_r, rel=0.002)
    assert data["fmsy_slopes"][:2].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("tables", "form"),
    [({}, "fox"), ({"growth": {"r": 0.3}}, "logistic"), ({"fit": {"priors": "jabba"}}, "logistic")],
)
def test_a_study_that_names_its_priors_keeps_the_logistic_form(tables, form):
    assert prepare(TABLE, tables, until="fit").study.growth.form == form
    assert prepare(TABLE.assign(biomass=50), tables, until="fit").study.growth.form == "logistic"


def test_a_known_stock_is_not_rejected_for_an_unknown_fmsy():
    spread = np.exp(np.linspace(-1, 1, 1001))
    size, fishing = spread**0.3, spread**1.5
    assert precision_check(size, fishing).verdict == "reject"
    assert precision_check(size, fishing, [size, spread**1.4]).verdict == "reject"
    check = precision_check(size, fishing, [size, spread**0.4])
    assert (check.status, check.verdict) == ("warn", "accept")
