"""Fit the recursive TAC rule to a history, jointly with growth, to find the target that managers acted on.

To the growth model it adds, for each year that follows one with a TAC above zero,

    h_(t+1) = h_t + γ (1 − x_t/x*) h_t + N(0, σ²)

with x the latent biomass, and additive noise as in the rule's paper. This is a fit of its own: what it says
of r and K does not enter the advice, which should not rest on managers having followed a rule.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.checks import Check
from gadus.core.draws import FAN
from gadus.core.errors import InputError
from gadus.core.forms import Form
from gadus.core.parameters import Prior
from gadus.core.progress import Progress, silent
from gadus.core.types import Array
from gadus.estimation.common.checks import runs_checks
from gadus.estimation.common.parts import described, fitted_part
from gadus.estimation.common.settings import FitSettings
from gadus.estimation.common.statistics import runs_test
from gadus.estimation.economics import results
from gadus.estimation.economics.rows import FEWEST_ROWS, Priors, numeric
from gadus.estimation.economics.settings import RecursiveSettings
from gadus.estimation.growth.fast import graph as growth_graph
from gadus.estimation.growth.fit import problems
from gadus.estimation.growth.problem import PILOT, GrowthProblem, PosteriorLocation
from gadus.estimation.growth.settings import GrowthSettings
from gadus.estimation.sampling.model import Model, Tensors, term, term_data
from gadus.estimation.sampling.sampler import sample
from gadus.models.recursive import is_stable, modulus, recursive_tac

GAMMA = Prior(mean=0, sd=0.5)
TARGET_OVER_MEAN_STOCK = Prior.lognormal(1.0, 0.7)
_LONG_NAMES = {
    "gamma": "how strongly the TAC answers the stock; negative steers towards the target",
    "target": "the stock that the TACs steered towards",
    "observation_sd": "sd of the TAC around the rule",
    "modulus": "what a year multiplies a small swing around the target by",
    "stable": "1 if the rule settles at its target",
}


def build(data: Tensors, *, form: Form) -> None:
    import pymc as pm

    growth_graph.build(data, form=form)
    model = pm.modelcontext(None)
    x = model["biomass"]
    base = model["K"] ** data["of_K"] * np.exp(data["of_mean"] * np.log(x).mean())
    target = pm.Deterministic("recursive_target", base * term("recursive_target_base", data))
    ruled = recursive_tac(data["last_tac"], x[data["decided"]], term("recursive_gamma", data), target)
    sd = term("recursive_observation_sd", data)
    pm.Potential("_decisions", (-0.5 * ((data["next_tac"] - ruled) / sd) ** 2 - np.log(sd)).sum())


@dataclass(frozen=True)
class Decisions:
    """A growth problem, and the years in which one TAC led to the next."""

    problem: GrowthProblem
    settings: RecursiveSettings
    tac: "pd.Series[float]"

    @classmethod
    def read(
        cls, table: pd.DataFrame, settings: RecursiveSettings, growth: GrowthSettings, fit: FitSettings
    ) -> Self:
        """Raises any InputError that can be found without sampling. It uses the first growth form."""
        problem = problems(table, growth, fit)[0]
        if not problem.history.series:
            raise InputError(
                "[recursive] needs an index or a biomass series, to tell what stock managers saw."
            )
        tac = numeric(table, settings.tac, "recursive").set_axis(table["year"].astype(int))
        decisions = cls(problem, settings, tac[tac >= 0])
        if len(decisions.years) < FEWEST_ROWS:
            raise InputError(
                f"[recursive] needs {FEWEST_ROWS} pairs of successive years with '{settings.tac}' above "
                f"zero; there are {len(decisions.years)}."
            )
        return decisions

    @cached_property
    def years(self) -> Any:
        years = self.problem.history.years
        return years[np.isin(years, self.tac.index[self.tac > 0]) & np.isin(years + 1, self.tac.index)]

    @property
    def steps(self) -> tuple[Array, Array]:
        """The TACs of those years, and of the years after."""
        return self.tac[self.years].to_numpy(), self.tac[self.years + 1].to_numpy()

    @property
    def priors(self) -> Priors:
        given = self.settings
        return {
            "gamma": GAMMA if given.gamma is None else given.gamma,
            "target_base": given.target or given.target_depletion or TARGET_OVER_MEAN_STOCK,
            "observation_sd": given.observation_sd or Prior.lognormal(0.2 * self.steps[0].mean(), 0.7),
        }

    def model(self, location: PosteriorLocation | None = None) -> Model:
        growth, given = self.problem.model(location), self.settings
        data = {f"recursive_{name}": term_data(prior) for name, prior in self.priors.items()} | {
            "of_K": float(given.target_depletion is not None),
            "of_mean": float(given.target is None and given.target_depletion is None),
            "decided": self.years - self.problem.history.first,
            "last_tac": self.steps[0],
            "next_tac": self.steps[1],
        }
        return replace(growth, build=build, data={**growth.data, **data})


def recursive_model(
    table: pd.DataFrame, settings: RecursiveSettings, growth: GrowthSettings, fit: FitSettings
) -> Any:
    """The `pm.Model` of growth and the rule together."""
    return Decisions.read(table, settings, growth, fit).model().pymc()


def fit_recursive(
    table: pd.DataFrame,
    settings: RecursiveSettings,
    growth: GrowthSettings,
    fit: FitSettings,
    *,
    seed: int,
    cores: int | None = None,
    progress: Progress = silent,
) -> xr.DataTree:
    """The posterior of the rule and of the growth parameters, all with the prefix `recursive_`.

    The mean of `recursive_stable` is the probability that the rule is stable.
    """
    decisions, part = Decisions.read(table, settings, growth, fit), "recursive rule"
    problem, form = decisions.problem, decisions.problem.priors.form
    seeds = np.random.SeedSequence([seed, *b"recursive"]).generate_state(2).tolist()
    pilot = sample(decisions.model(), PILOT, part=part, seed=seeds[0], cores=cores, progress=progress)

    def centred_on(earlier: xr.DataTree) -> Model:
        return decisions.model(problem.location_after(earlier))

    run = sample(
        centred_on(pilot), fit, part=part, seed=seeds[1], cores=cores, progress=progress, revise=centred_on
    )
    sampled = run["posterior"].to_dataset()

    draws = {name: sampled[name].values for name in form.parameters}
    draws |= {name: sampled[f"recursive_{name}"].values for name in ("gamma", "target", "observation_sd")}
    rule = form, draws, draws["gamma"], draws["target"]
    draws |= {"modulus": modulus(*rule), "stable": is_stable(*rule).astype(float)}
    variables = {
        f"recursive_{name}": (("chain", "draw"), values, _attributes(name)) for name, values in draws.items()
    }
    groups = _groups(decisions, sampled, np.random.default_rng(seeds))
    return fitted_part(
        "recursive",
        run,
        xr.Dataset(variables, {name: sampled[name] for name in ("chain", "draw")}),
        {},
        checks=_checks(draws["gamma"], groups["recursive_rows"]),
        groups=groups,
        moved=results.term_influence("recursive", sampled, decisions.priors, {}),
        texts=_texts(decisions),
    )


def _attributes(name: str) -> dict[str, str]:
    attributes = {"long_name": _LONG_NAMES.get(name, f"{name}, fitted together with the rule")}
    if name in ("K", "target", "observation_sd"):
        attributes["units"] = "{stock}"
    elif name in _LONG_NAMES:
        attributes["units"] = "1"
    return attributes


def _texts(decisions: Decisions) -> dict[str, str]:
    given, priors = decisions.settings, decisions.problem.priors
    texts = results.prior_texts("recursive", decisions.priors)
    base = (
        "" if given.target else "as a fraction of K: " if given.target_depletion else "over the mean stock: "
    )
    texts["recursive_target"] = base + texts.pop("recursive_target_base")
    return texts | {f"recursive_{name}": priors.scalars[name].text for name in priors.form.parameters}


def _groups(decisions: Decisions, sampled: xr.Dataset, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    draws = results.thinned(sampled.sel(year=decisions.years), "recursive")
    x, gamma, target = draws["biomass"], draws["gamma"], draws["target"]
    before, after = decisions.steps
    mean = recursive_tac(before, x, gamma, target)
    replicates = np.maximum(rng.normal(mean, draws["observation_sd"]), 0)
    stock, row, quantile = np.median(x, axis=0), "recursive_row", "recursive_quantile"
    predicted = np.quantile(replicates, FAN, axis=0)
    variables = {
        "time": (row, decisions.years + 1, "year of the TAC"),
        "observed": (row, after, decisions.settings.tac, "{stock}"),
        "ratio": (row, after / before, "TAC over the year before's", "1"),
        "stock": (row, stock, "median biomass in the year before", "{stock}"),
        "residual": (row, after - mean.mean(axis=0), "residual", "{stock}"),
        "predicted": ((quantile, row), predicted, "posterior predictive", "{stock}"),
    }
    # The stock's absolute size may be poorly known, so each draw's curve is rescaled to the median size.
    scale = np.exp(np.log(x).mean(axis=1, keepdims=True))
    grid = np.linspace(0.8 * stock.min(), 1.3 * stock.max(), 60)
    curves = recursive_tac(1.0, grid * scale / np.median(scale), gamma, target)
    return {
        "recursive_rows": described(variables, {quantile: FAN}),
        "recursive_curve": results.curve_group(
            "recursive", "stock", grid, curves, "TAC over the year before's"
        ),
    }


def _checks(gamma: Array, rows: xr.Dataset) -> list[Check]:
    steering, runs = float((gamma < 0).mean()), runs_test(rows["residual"].values)
    return [
        Check(
            "Steering (recursive rule)",
            "pass" if steering >= 0.9 else "warn",
            f"The probability that past TACs steered towards a target (γ < 0) is {steering:.0%}.",
            "Read the fitted target with care: these TACs may have followed no such rule.",
        ),
        *runs_checks(
            "recursive rule", runs, "Management may have changed: fit a shorter period with [data] years."
        ),
    ]
