"""Past management of one stock against its optimal rule, and replays of its history."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from gadus.core.noise import Noise
from gadus.policy.biomass.assessment import assessment_today
from gadus.policy.biomass.fishery import Fishery
from gadus.policy.biomass.operating_model import BiomassModel, past_deviations
from gadus.policy.biomass.settings import BiomassEvaluation
from gadus.policy.compute import parallel
from gadus.policy.mse.loop import simulate
from gadus.policy.mse.past import past_scores, replay_group
from gadus.policy.rules.rule import Variants
from gadus.policy.rules.tables import DrawTable


def score_past(fishery: Fishery, rules: xr.Dataset) -> xr.Dataset:
    """Score the history against `rules`, a cube over (draw, biomass)."""
    history = fishery.draws.isel(year=slice(-1))
    return past_scores(history["biomass"], history["catch"], rules)


@parallel.here()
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
    conditions = settings.model_copy(update={"years": len(years) - 1 - first, "productivity": 1.0})
    deviations = past_deviations(fishery)[first:]
    income = "profit" if "profit" in fishery.incomes else "revenue" if fishery.incomes else "yield"

    def with_income(paths: xr.Dataset) -> xr.Dataset:
        catch, biomass = (paths[name].transpose("draw", ...) for name in ("catch", "biomass"))
        earned = fishery.payoff(catch.values, biomass.values, objective=income)
        return paths.assign(income=catch.copy(data=earned))

    def run(rules: Sequence[Variants], perfect: bool) -> xr.Dataset:
        model = BiomassModel(
            then, conditions, noise, today=assessment_today(then), deviations=deviations, perfect=perfect
        )
        return with_income(simulate(model, rules)[["biomass", "catch"]])

    actual = fishery.draws[["biomass", "catch"]].isel(year=slice(first, -1)).reset_coords(drop=True)
    discount = fishery.policy.discount[0]
    return replay_group(
        with_income(xr.broadcast(actual)[0]), run, rules, optimal, income=income, discount=discount
    )
