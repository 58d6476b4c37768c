"""The fits under other choices of data, form and priors, for `policy.uncertainty.choices`.

Wider priors, and one of the pooled forms alone, are the study's own draws with other weights. Other years or
another form need a short fit, which the kind of study gives.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gadus.core.draws import SAMPLES
from gadus.core.errors import InputError
from gadus.core.progress import silent
from gadus.core.types import Array
from gadus.estimation.common.influence import LOG_PRIOR
from gadus.estimation.common.parts import form_draws
from gadus.estimation.common.peels import SETTLED_RHAT
from gadus.pipeline.kind import Job, kind_of
from gadus.policy.mse.cases import AS_STUDIED, Case
from gadus.policy.mse.draws import evenly_spaced
from gadus.policy.uncertainty.choices import Choice

SHORT_FIT = {"chains": 2, "draws": 500, "tune": 200, "attempts": 1, "peels": 0}
LONG_ENOUGH = 30
"""From so many years or cohorts on, the later half alone is a choice."""
WIDENINGS = (1.5, 1.25)
"""Factors on the sd of each main prior. The first that leaves enough effective draws is used."""
FEWEST_EFFECTIVE = 200


class Refit(NamedTuple):
    job: Job[Any]
    fit: xr.DataTree
    """It has what the reference stage and the simulations read."""
    rhat: float


Refits = Mapping[str, Callable[[], Refit]]
"""By the name of the choice."""


def choices_of(
    job: Job[Any], fit: xr.DataTree, case: Callable[[Any, xr.DataTree], Case], refits: Refits
) -> Iterator[Choice]:
    """The study itself, and then the others."""
    assert job.reference is not None
    yield Choice(AS_STUDIED, case(job, fit), "the study's fit")
    for name, refit in refits.items():
        try:
            other, tree, rhat = refit()
            other = replace(other, reference=kind_of(job.study.model).fitting.reference(other, tree))
            choice = Choice(name, case(other, tree), "a short fit")
        except InputError as error:
            choice = Choice(name, None, f"no fit, as {error}")
        else:
            if not rhat <= SETTLED_RHAT:
                choice = Choice(name, None, "a short fit that did not converge, so there is no figure")
        yield choice
    shape = _shape(fit)
    for name, weights in reweightings(fit):
        cumulative = np.cumsum(weights) / weights.sum()
        chosen = np.searchsorted(cumulative, (np.arange(len(weights)) + 0.5) / len(weights)).reshape(shape)
        other = replace(job, reference=resampled(job.reference, shape, chosen))
        method = f"the study's draws, reweighted ({effective(weights):,.0f} effective)"
        yield Choice(name, case(other, resampled(fit, shape, chosen)), method)


def for_a_short_fit(job: Job[Any], **tables: Any) -> Job[Any]:
    """With these of the study's tables in place of its own."""
    study = job.study.model_copy(update=tables | {"fit": job.study.fit.model_copy(update=SHORT_FIT)})
    return replace(job, study=study, progress=silent)


def thinned(fit: xr.DataTree) -> xr.DataTree:
    """With as many draws as a short fit has."""
    shape, chains = _shape(fit), SHORT_FIT["chains"]
    chosen = evenly_spaced(shape[0] * shape[1], chains * SHORT_FIT["draws"])
    return resampled(fit, shape, chosen.reshape(chains, -1))


def _shape(fit: xr.DataTree) -> tuple[int, int]:
    return fit["posterior"].sizes["chain"], fit["posterior"].sizes["draw"]


def resampled(tree: xr.DataTree, shape: tuple[int, int], chosen: Any) -> xr.DataTree:
    """Each group of draws of this shape, at the positions `chosen`, which are over (chain, draw)."""
    places = {
        dim: xr.Variable(SAMPLES, x) for dim, x in zip(SAMPLES, np.divmod(chosen, shape[1]), strict=True)
    }
    groups = {}
    for node in tree.subtree:
        group = node.to_dataset(inherit=False)
        if tuple(group.sizes.get(dim) for dim in SAMPLES) == shape:
            group = group.drop_vars(SAMPLES, errors="ignore").isel(places)
        groups[node.path] = group
    return xr.DataTree.from_dict(groups)


def effective(weights: Array) -> float:
    """Kish's effective number of draws."""
    return float(weights.sum() ** 2 / (weights**2).sum())


def reweightings(fit: xr.DataTree) -> Iterator[tuple[str, Array]]:
    forms = {part: form_draws(fit, part) for part in ("growth", "recruitment")}
    for part, each in forms.items():
        for name, own in each.items():
            if FEWEST_EFFECTIVE <= own.sum() < own.size:
                yield f"{name} {part} alone", 1.0 * own.ravel()
    for factor in WIDENINGS if LOG_PRIOR in fit.children else ():
        weights = np.ones(_shape(fit)).ravel()
        for of_part, log_prior in fit[LOG_PRIOR].data_vars.items():
            own = np.exp((factor**-2 - 1) * (log_prior.values - log_prior.values.min()))
            for draws in forms.get(str(of_part), {}).values():  # the forms keep their weights
                own[draws] /= own[draws].mean() if draws.any() else 1.0
            weights *= own.ravel()
        if np.ptp(weights) > 0 and effective(weights) >= max(FEWEST_EFFECTIVE, len(weights) / 10):
            yield f"priors {factor:g} times as wide", weights
            return
