"""Fit an inverse demand curve to prices and quantities. The model is in `graph`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.checks import Check
from gadus.core.errors import InputError
from gadus.core.forms import Form
from gadus.core.parameters import Prior
from gadus.core.progress import Progress, silent
from gadus.core.types import Array
from gadus.estimation.economics import results
from gadus.estimation.economics.graph import MONEY, PAIRS, build_demand, demand_terms, positive_log
from gadus.estimation.economics.rows import Priors, Rows, form_priors
from gadus.estimation.economics.settings import DemandSettings
from gadus.estimation.sampling.model import Model
from gadus.estimation.sampling.sampler import Sampling

ELASTICITY = Prior.lognormal(2.0, 1.2)
LOGIT_OF_RATIO = Prior(mean=-0.5, sd=1.5)
NET_CONTROL = Prior(mean=0, sd=2)
STRONG_INSTRUMENTS = 10
NOTABLE_DOUBT = 0.25


@dataclass(frozen=True)
class Demand:
    """A demand table with the priors of its model."""

    rows: Rows
    settings: DemandSettings

    @classmethod
    def read(cls, table: pd.DataFrame, settings: DemandSettings) -> Self:
        """Raises any InputError that can be found without sampling."""
        demand = cls(Rows.read("demand", table, settings, "price"), settings)
        if settings.instruments and (demand.form.name == "constant" or np.ptp(demand.rows.quantity) == 0):
            raise InputError("[demand] instruments tell how price falls with quantity; here it cannot.")
        _ = demand.priors
        return demand

    @property
    def form(self) -> Form:
        return self.settings.forms[0]

    @cached_property
    def priors(self) -> Priors:
        """By the graph's terms."""
        rows, name = self.rows, self.form.name
        shapes: dict[str, Priors] = {
            "isoelastic": {"elasticity": ELASTICITY, "h0": rows.middle},
            "bounded": {"a": Prior.lognormal(rows.middle, 1.2)},
            "exponential": {"b": Prior.lognormal(1 / rows.middle, 1.0)},
        }
        money = dict(
            zip(MONEY.get(name, ()), (Prior.lognormal(rows.typical, 1.0), LOGIT_OF_RATIO), strict=False)
        )
        priors = form_priors(self.form, "demand", self.settings, shapes.get(name, {}) | money)
        return {
            f"{key}_base" if key in PAIRS.get(name, ()) else key: p for key, p in priors.items()
        } | rows.noise

    @cached_property
    def regressors(self) -> Array:
        """The first stage's: a constant, the covariates and the instruments, each with sd 1."""
        values = self.rows.others.to_numpy(float)
        both = np.column_stack([np.ones(len(values)), (values - values.mean(axis=0)) / values.std(axis=0)])
        return both if self.settings.instruments else both[:, :0]

    @cached_property
    def log_quantity(self) -> Array:
        """Without instruments, only the part that the covariates leave unexplained."""
        logs, others = np.log(self.rows.quantity / self.rows.middle), self.rows.covariates
        return logs if self.settings.instruments else logs - others @ np.linalg.lstsq(others, logs)[0]

    @property
    def doubted(self) -> bool:
        """Whether the slope is in doubt, because landings may respond to the price."""
        settings = self.settings
        sloping = self.form.name != "constant" and self.log_quantity.std() > 1e-6
        return bool(settings.landings_respond and sloping and not settings.instruments)

    @property
    def spread(self) -> float:
        return float(self.log_quantity.std()) or 1.0

    @property
    def first_stage_priors(self) -> list[Prior]:
        return [Prior(mean=0, sd=self.spread)] * self.regressors.shape[1]

    @property
    def first_stage_sd(self) -> Prior:
        return Prior.lognormal(0.7 * self.spread, 0.7)

    @property
    def reported(self) -> list[str]:
        """The variables of the graph that users see."""
        control = ["control"] * (bool(self.settings.instruments) or self.doubted)
        return [*self.form.parameters, "observation_sd", "drift_sd", "effect", *control]

    def terms(self, draws: dict[str, Array]) -> tuple[Array, Array, Array]:
        """The log of the form at each row, the trend, and the term λ v."""
        unexplained = self.log_quantity - draws["first_stage"] @ self.regressors.T
        curve = positive_log(self.form(self.rows.quantity, values=draws), self.rows.typical)
        return curve, np.zeros(1), draws["control"] * unexplained

    def model(self) -> Model:
        settings, pair, rows = self.settings, PAIRS.get(self.form.name, ("", "")), self.rows
        priors = self.priors | {"net_control": NET_CONTROL, "first_stage_sd": self.first_stage_sd}
        first_stage = self.first_stage_priors
        data = rows.data([priors[name] for name in demand_terms(self.form)], first_stage=first_stage) | {
            "quantities": np.append(rows.quantity, [rows.middle, 1.01 * rows.middle]),
            "first_given": float(pair[0] in settings.given),
            "second_given": float(pair[1] in settings.given),
            "largest_ratio": 1 / self.rows.quantity.max() if self.form.name == "linear" else 1.0,
            "instrumented": float(bool(settings.instruments)),
            "doubted": float(self.doubted),
            "quantity_sd": self.spread,
            "regressors": self.regressors,
            "log_quantity": self.log_quantity,
        }
        coords = {
            "demand_term": np.arange(np.size(data["prior_mean"])),
            "demand_covariate": np.array(settings.covariates, dtype=str),
            "demand_regressor": np.array(
                ["(constant)", *settings.columns][: self.regressors.shape[1]], dtype=str
            ),
        }
        return Model(build_demand, data, coords, shape={"form": self.form}, jitter=0.5)

    def labels(self) -> dict[str, str]:
        """What the terms of a pair stand for, where the user has not given the parameter itself."""
        if self.form.name not in PAIRS:
            return {}
        (first, second), given = PAIRS[self.form.name], self.settings.given
        lowest = "b × the largest quantity" if self.form.name == "linear" else second
        height = (
            f"{first} − {lowest}" if second in given else f"the price at a catch of {self.rows.middle:.4g}"
        )
        meanings = {first: height, second: f"the logit of {lowest} / {first}"}
        return {f"{name}_base": meaning for name, meaning in meanings.items() if name not in given}

    def first_stage_f(self) -> float:
        """The F statistic of the instruments, in the least-squares fit of log quantity."""
        y, count = self.log_quantity, len(self.settings.instruments)
        fits = (self.regressors[:, :-count], self.regressors)
        without, within = (float(np.sum((y - x @ np.linalg.lstsq(x, y)[0]) ** 2)) for x in fits)
        return (without - within) / count / max(within / (len(y) - self.regressors.shape[1]), 1e-12)


def fit_demand(
    rows: pd.DataFrame,
    settings: DemandSettings,
    sampling: Sampling,
    *,
    seed: int,
    cores: int | None = None,
    progress: Progress = silent,
) -> xr.DataTree:
    """The posterior of the form's parameters, at the last level and the covariates' means."""
    demand = Demand.read(rows, settings)
    run, rng = results.sample_part(
        "demand", demand.model(), sampling, seed=seed, cores=cores, progress=progress
    )
    sampled, labels = run["posterior"].to_dataset(), demand.labels()
    draws = results.thinned(sampled, "demand")
    groups = results.row_groups(demand.rows, draws, *demand.terms(draws), rng)
    grid = np.linspace(0.8 * demand.rows.quantity.min(), 1.1 * demand.rows.quantity.max(), 80)
    groups["demand_curve"] = results.curve_group(
        "demand", "catch", grid, demand.form(grid, values=draws), "price"
    )
    moved = results.term_influence("demand", sampled, demand.priors, labels)
    groups |= results.log_prior("demand", sampled, demand.priors)
    middle = demand.rows.middle
    fall = -np.log(demand.form(1.01 * middle, values=draws) / demand.form(middle, values=draws)) / np.log(
        1.01
    )
    groups["demand_curve"].attrs = {"catch": middle, "flexibility": np.quantile(fall, [0.05, 0.5, 0.95])}
    groups["demand_rows"].attrs["instruments"] = ", ".join(settings.instruments)

    texts = results.prior_texts("demand", demand.priors)
    for name in PAIRS.get(demand.form.name, ()):
        text, label = texts.pop(f"demand_{name}_base"), labels.get(f"{name}_base")
        texts[f"demand_{name}"] = f"through {label}: {text}" if label else text
    posterior = sampled[[f"demand_{name}" for name in demand.reported]]
    return results.result(demand.rows, run, posterior, groups, _checks(demand, posterior, fall), texts, moved)


def _checks(demand: Demand, posterior: xr.Dataset, flexibility: Array) -> list[Check]:
    """`flexibility` has draws of the percentage by which the price falls if landings rise by 1%."""
    checks = []
    if demand.doubted:
        low, high = np.quantile(flexibility, [0.05, 0.95])
        matters = np.ptp(np.quantile(posterior["demand_control"], [0.05, 0.95])) > NOTABLE_DOUBT
        finding = (
            "Landings may respond to the price, and no instrument tells that from demand. Allowing for it, "
            f"1% more landings lower the price by {low:.2g}% to {high:.2g}%."
        )
        remedy = "Give [demand] instruments, or set landings_respond = false if a quota fixed the landings."
        checks.append(Check("Cause of the price (demand)", "warn" if matters else "pass", finding, remedy))
    if demand.settings.instruments:
        f = demand.first_stage_f()
        finding = f"The instruments' first-stage F is {f:.1f}; below {STRONG_INSTRUMENTS} they are weak"
        checks.append(
            Check(
                "Instruments (demand)",
                "pass" if f >= STRONG_INSTRUMENTS else "warn",
                f"{finding}, and the slope of demand leans on its prior.",
                "Find an instrument that moves landings more, or state a prior on the slope.",
            )
        )
    if demand.form.name == "isoelastic":
        share = float(((posterior["demand_elasticity"] <= 1) & (posterior["demand_rest"] == 0)).mean())
        checks.append(
            Check(
                "Revenue at small catches (demand)",
                "warn" if share > 0.05 else "pass",
                f"In {share:.0%} of the draws the elasticity is 1 or less with no other supply, so that "
                "a smaller catch earns more, down to a very small one.",
                "Give [demand] rest, the supply from other stocks, or use a form with a ceiling, such as "
                '"bounded".',
            )
        )
    return checks
