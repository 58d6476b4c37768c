"""Past management of one stock against its optimal rule, and replays of its history."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from gadus.core.noise import Noise
from gadus.models.economics import log_mean
from gadus.policy.biomass.dynamics import past_deviations
from gadus.policy.biomass.fishery import Fishery
from gadus.policy.biomass.settings import BiomassEvaluation
from gadus.policy.biomass.system import model_of
from gadus.policy.mse.past import as_it_was, past_scores, replay_group
from gadus.policy.rules.rule import Variants
from gadus.policy.rules.tables import DrawTable


def score_past(fishery: Fishery, rules: xr.Dataset) -> xr.Dataset:
    """Score the history against `rules`, a cube over (draw, biomass)."""
    history = fishery.draws.isel(year=slice(-1))
    return past_scores(history["biomass"], history["catch"], rules)


def replay(
    fishery: Fishery,
    rules: Sequence[Variants],
    settings: BiomassEvaluation,
    noise: Noise,
    *,
    optimal: DrawTable | None = None,
) -> xr.Dataset:
    """Run rules from a past year, under each draw's own process deviations, beside what happened.

    The rules were made with today's knowledge, so this is hindsight: it does not show what could have been
    done at the time. `optimal` adds each draw's own rule, applied to its true stock.
    """
    years = fishery.draws["year"].values
    first = 0 if settings.replay_from is None else int(np.searchsorted(years, settings.replay_from))
    before = fishery.draws.isel(year=[max(first - 1, 0), first]).assign_coords(year=years[first] + [-1, 0])
    then = replace(fishery, draws=before)
    conditions = as_it_was(settings, len(years) - 1 - first)
    model = partial(model_of, then, conditions, noise, deviations=past_deviations(fishery)[first:])
    biomass, catch = (series.T[first : len(years) - 1] for series in fishery.history)
    actual = {"biomass": biomass, "catch": catch}
    actual["mean_stock"] = log_mean(biomass, fishery.history[0].T[first + 1 :])
    actual |= fishery.fleets.all_incomes(actual)
    return replay_group(model, rules, optimal, actual)
