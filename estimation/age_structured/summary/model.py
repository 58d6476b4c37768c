"""The state-space model of a summary table. Year classes enter as the table counts them, and then age.

    N[t, first] = R[t]
    N[t, a]     = N[t−1, a−1] · e^(−M − s[a−1] F[t−1]) · e^ε[t]      the last age is a plus group
    catch[t]    = Σ N · sF/Z · (1 − e^−Z) · w(a + ½)                 which gives F
    ln SSB[t]   = ln Σ N · maturity · w(a) + error                   ln recruits[t] = ln R[t] + error

Weight w follows von Bertalanffy's curve, cubed, from the age −½. Its scale is estimated, so recruits may be
in any unit. Maturity and selectivity s are logistic in age. The deviation ε stands for all that changes from
year to year in survival, growth and maturity. A column of immature stock, total biomass or an index is
proportional to its own sum over the ages, with AR(1) errors.

R has a wide prior here. The stock-recruitment curve is then fitted to each draw of the series.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gadus.core.forms import Value
from gadus.core.parameters import Prior, centre
from gadus.core.types import Array
from gadus.estimation.age_structured.assessment.equations import joined
from gadus.estimation.age_structured.summary.settings import LifeHistorySettings
from gadus.estimation.common.priors import ParameterPrior
from gadus.estimation.common.statistics import normal_log_density
from gadus.estimation.recruitment.graph import innovations
from gadus.estimation.sampling.model import Model, Tensors
from gadus.models.age_structured import baranov

TERMS = (*LifeHistorySettings.model_fields, "weight_factor", "first_fishing_factor")
FIRST_SD = 0.5
"""Of the first year's deviation, which corrects a stock that starts in a steady state."""
SELECTED_AT, SELECTED_SD = 0.85, 0.35
"""The usual selection age over maturity age, and its log sd."""
LATEST_MATURITY, LATEST_SD = 2.0, 0.2
"""M times the age at maturity is seldom above this. Beverton and Holt's usual value is 1.65."""
OLDEST_SHARE, OLDEST_SD = 0.5, 0.1
"""By default, fish mature within this share of the ages that are followed."""
SHORTFALL_SD = 0.02
SERIES_SD, SERIES_RHO = Prior.lognormal(0.15, 0.7), Prior(low=0.0, high=0.9)
MEASURES = {"index": 100.0, "biomass": 0.5, "immature": 0.3}
"""The further columns, with the log sd of their ratio to the exploitable, total and immature stock."""
NEARBY_YEARS = 10
"""A year class that the table lacks is expected to be like so many of the nearest."""


class Biology(NamedTuple):
    """By age, which is the last axis."""

    natural_mortality: Value
    selectivity: Value
    maturity: Value
    weight: Value
    stock_weight: Value

    def scaled(self, scale: Value) -> "Biology":
        return Biology(*self[:3], scale * self.weight, scale * self.stock_weight)


def biology(values: Mapping[str, Value], data: Tensors) -> Biology:
    """Weights are relative, and a list that the study gives takes the place of its curve."""
    ages = data["ages"]

    def ogive(middle: Value) -> Value:
        return 1 / (1 + np.exp((middle - ages) / (0.25 + 0.1 * middle)))

    def weight(age: Value) -> Value:
        return (1 - np.exp(-values["bertalanffy_k"] * (age + 0.5))) ** 3

    curves = (ogive(values["selection_age"]), ogive(values["maturity_age"]), weight(ages + 0.5), weight(ages))
    return Biology(
        values["natural_mortality"] * data["mortality_shape"],
        *(data["given"][k] + data["not_given"][k] * curve for k, curve in enumerate(curves)),
    )


def survivors(life: Biology, F: Value, data: Tensors) -> tuple[Value, Value]:
    """Per recruit under a constant F: the fish alive, and those caught."""
    Z = life.natural_mortality + life.selectivity * F
    left = np.exp(-Z)
    alive = np.exp(-(data["younger"] * Z).sum(axis=1)) / (1 - data["oldest"] * left)
    return alive, alive * baranov(life.selectivity * F, life.natural_mortality, left)


def typical_state(life: Biology, data: Tensors) -> tuple[Value, Value]:
    """Roughly the F and the scale of weight at which the mean recruits give the mean stock and catch.

    The sampler's variables are factors on these, which leaves them nearly independent of the life history.
    """
    F = data["rough_f"]
    for power in (0.8, 0.8, 0.0):
        alive, caught = survivors(life, F, data)
        ssb = (alive * life.stock_weight * life.maturity).sum()
        F = F * (data["yield_ratio"] * ssb / (caught * life.weight).sum()) ** power
    return F, data["ssb_ratio"] / ssb


def _combined(prior_sd: Value, error_sd: Value, seen: Value) -> tuple[Value, Value]:
    """The weight of an observation against a prior, and the sd that they leave."""
    gain = seen * prior_sd**2 / (prior_sd**2 + error_sd**2)
    return gain, prior_sd * np.sqrt(1 - gain)


def coherence(values: Mapping[str, Value], data: Tensors) -> Value:
    """The log of a joint prior. Fish are first caught near the age at which they mature, and many reach it.

    Without it, a small spawning stock can be explained as the few survivors of a huge immature one, on
    which catches have no effect.
    """
    apart = np.log(values["selection_age"] / values["maturity_age"] / SELECTED_AT) / SELECTED_SD
    late = np.log(values["natural_mortality"] * values["maturity_age"] / LATEST_MATURITY) / LATEST_SD
    old = np.log(values["maturity_age"] / data["oldest_maturity"]) / OLDEST_SD
    return (
        -0.5
        * (
            data["coherent"] * joined([x[None] for x in (apart, late * (late > 0), old * (old > 0))]) ** 2
        ).sum()
    )


def log_shortfall(fishing: Value) -> Value:
    """The log of the penalty on catches that the stock could not give."""
    from gadus.estimation.age_structured.summary.cohorts import POWER, STEEPEST_F

    return -0.5 * (((fishing / STEEPEST_F) ** POWER / SHORTFALL_SD) ** 2).sum()


def measured(N: Value, life: Biology, summary: "Summary") -> Value:
    """The log of the sum over ages behind each of the `observations`. Any draws are the first axis."""
    rows, total = summary.observations, 0.0
    weights = {
        "ssb": life.stock_weight * life.maturity,
        "recruits": 1.0 * (summary.ages == summary.ages[0]),
        "index": life.weight * life.selectivity,
        "biomass": life.stock_weight,
        "immature": life.weight * (1 - life.maturity),
    }
    for name, weight in weights.items():
        sums = (N * weight[..., None, :]).sum(axis=-1)[..., rows["place"].to_numpy()]
        total += sums * rows["column"].str.startswith(name).to_numpy(float)
    return np.log(total)


def table_errors(
    sizes: Value, ratios: Mapping[str, Value], values: Mapping[str, Value], summary: "Summary", stack: Any
) -> tuple[Value, Value, Value]:
    """The `NormalErrors` of the observations, from what they measure and each further column's log ratio."""
    rows, series, zero = summary.observations, summary.series, 0 * values["ssb_sd"]
    column = rows["column"].map(["ssb", "recruits", *series].index).to_numpy()
    ratio, sd, rho = (
        stack(by_column, axis=-1)[..., column]
        for by_column in (
            [zero, zero, *(ratios[name] for name in series)],
            [values["ssb_sd"], values["recruits_sd"], *(values[f"sd[{name}]"] for name in series)],
            [zero, zero, *(values[f"rho[{name}]"] for name in series)],
        )
    )
    linked = np.diff(column, prepend=-1) == 0
    memory = linked * rho ** np.where(linked, np.diff(rows["place"], prepend=0), 1)
    return sizes + ratio, np.sqrt(sd**2 * (1 - memory**2) + rows["se"].to_numpy() ** 2), memory


def build(data: Tensors) -> None:
    import pymc as pm
    import pytensor.tensor as pt

    from gadus.estimation.age_structured.summary.cohorts import Follow

    u = data["mean"] + data["sd"] * pm.Normal("_terms", dims="term")
    theta = pm.Deterministic("parameters", data["log"] * np.exp(u) + (1 - data["log"]) * u, dims="term")
    values = {name: theta[k] for k, name in enumerate(TERMS)}
    pm.Potential("_life_history", coherence(values, data))
    life = biology(values, data)
    F, scale = typical_state(life, data)
    scale = pm.Deterministic("weight_scale", scale * values["weight_factor"])

    # Year classes are in order of birth, from the oldest fish of the first year.
    seen, apart = data["recruits_seen"], data["log_recruits"] - data["recruits_mean"]
    gain, sd = _combined(data["recruits_spread"], values["recruits_sd"], seen)
    R = np.exp(data["recruits_mean"] + gain * apart + sd * pm.Normal("_recruits", dims="year_class"))
    spread = np.sqrt(data["recruits_spread"] ** 2 + values["recruits_sd"] ** 2)
    pm.Potential("_recruit_rows", (seen * normal_log_density(apart, spread)).sum())

    process_sd = data["first_sd"] + (data["first_sd"] <= 0) * values["process_sd"]
    gain, sd = _combined(process_sd, values["ssb_sd"], data["ssb_seen"])
    first = R[data["first_class"]] * survivors(life, F * values["first_fishing_factor"], data)[0]
    weight, stock_weight = scale * life.weight, scale * life.stock_weight
    spawning, shock = stock_weight * life.maturity, sd * pm.Flat("_deviations", dims="year")
    cohorts = first, R[data["own_class"]], life.natural_mortality, life.selectivity, weight, spawning
    N, deviation, fishing, *_ = Follow()(data["log_ssb"], data["catch"], *cohorts, gain, shock)
    pm.Deterministic("numbers", N, dims=("year", "age"))
    pm.Deterministic("deviation", deviation, dims="year")
    pm.Deterministic("fishing", fishing, dims="catch_year")
    pm.Potential("_process", (normal_log_density(deviation, process_sd) + np.log(sd)).sum())
    error = data["log_ssb"] - np.log((N * spawning).sum(axis=1))
    pm.Potential("_ssb_rows", (data["ssb_seen"] * normal_log_density(error, values["ssb_sd"])).sum())
    pm.Potential("_shortfall", log_shortfall(fishing))

    sums = pt.stack([weight * life.selectivity, stock_weight, weight * (1 - life.maturity)])
    ratio = data["log_value"] - np.log((N[data["row_year"]] * sums[data["row_measure"]]).sum(axis=1))
    log_q = (data["averages"] * ratio).sum(axis=1) + 0.1 * pm.Flat("_ratio", dims="series")
    pm.Deterministic("series_ratio", np.exp(log_q), dims="series")
    pm.Potential("_ratios", -0.5 * ((log_q / data["ratio_sd"]) ** 2).sum())
    residual, rho = ratio - log_q[data["row_series"]], np.tanh(theta[data["row_rho"]])
    new, share = innovations(residual, residual[data["before"]], data["gap"], data["linked"], rho)
    error_sd = np.sqrt((theta[data["row_sd"]] * share) ** 2 + data["row_se"] ** 2)
    pm.Potential("_series_rows", normal_log_density(new, error_sd).sum())


@dataclass(frozen=True, eq=False)
class Summary:
    """A summary table with the settings of its model."""

    table: pd.DataFrame
    """By year, from the first catch to the year after the last. Missing values are NaN."""
    ages: Any
    settings: LifeHistorySettings
    given: Mapping[str, Array]
    """Lists by age, under the names of `Biology`."""

    @cached_property
    def priors(self) -> dict[str, float | Prior]:
        first, given = float(self.ages[0]), self.given
        defaults: dict[str, float | Prior] = {
            "natural_mortality": Prior.lognormal(0.22, 0.4),
            "bertalanffy_k": Prior.lognormal(0.2, 0.5),
            "maturity_age": Prior.lognormal(first + 2.5, 0.4),
            "selection_age": Prior.lognormal(first + 2.0, 0.6),
            "process_sd": Prior.lognormal(0.1, 0.6),
            "ssb_sd": Prior.lognormal(0.05, 0.6),
            "recruits_sd": Prior.lognormal(0.1, 0.6),
        }
        if "natural_mortality" in given:
            defaults["natural_mortality"] = float(np.mean(given["natural_mortality"]))
        own = {name: value for name, value in self.settings if value is not None}
        replaced = {"maturity": "maturity_age", "selectivity": "selection_age", "weight": "bertalanffy_k"}
        return {k: v for k, v in (defaults | own).items() if k not in (replaced.get(name) for name in given)}

    @property
    def series(self) -> list[str]:
        """The further columns that have enough values to be fitted."""
        names = (name for name in map(str, self.table) if name.split("_")[0] in MEASURES)
        return [name for name in names if (self.table[name] > 0).sum() > 2]

    @property
    def term_priors(self) -> dict[str, ParameterPrior]:
        """Of all the parameters, in the sampler's order."""
        factors = {"weight_factor": Prior.lognormal(1, 1.0), "first_fishing_factor": Prior.lognormal(1, 0.7)}
        priors = {name: ParameterPrior.of((self.priors | factors).get(name, 1.0)) for name in TERMS}
        for name in self.series:
            priors[f"sd[{name}]"] = ParameterPrior.of(SERIES_SD)
            priors[f"rho[{name}]"] = ParameterPrior.correlation(SERIES_RHO)
        return priors

    @cached_property
    def observations(self) -> pd.DataFrame:
        """The values that are fitted: their `column`, `place` among the years, `log_value` and `se`."""
        names = ["ssb", "recruits", *self.series]
        values = self.table[names].to_numpy(float).T
        column, place = np.nonzero(values > 0)
        se = np.append(np.zeros((column < 2).sum()), self._series()["row_se"])
        logs = np.log(values[column, place])
        return pd.DataFrame({"column": np.array(names)[column], "place": place, "log_value": logs, "se": se})

    @cached_property
    def life_data(self) -> dict[str, Any]:
        """What `biology`, `survivors` and `typical_state` read."""
        place, names, means = np.arange(len(self.ages)), list(Biology.__annotations__)[1:], self.table.mean()
        mortality = self.given.get("natural_mortality", np.ones(len(place)))
        ratio = max(means["catch"] / means["ssb"], 1e-3)
        return {
            "ages": self.ages.astype(float),
            "mortality_shape": mortality / np.mean(mortality),
            "given": np.array([self.given.get(name, 0.0 * place) for name in names]),
            "not_given": np.array([float(name not in self.given) for name in names]),
            "younger": 1.0 * (place < place[:, None]),
            "oldest": 1.0 * (place == place[-1]),
            "rough_f": min(ratio, 0.4),
            "yield_ratio": ratio,
            "ssb_ratio": means["ssb"] / means["recruits"],
        }

    def at_prior_medians(self) -> tuple[Biology, Array]:
        """The biology, and the numbers per recruit at a typical F."""
        life = biology({name: centre(self.priors.get(name, 1.0)) for name in TERMS}, self.life_data)
        F, scale = typical_state(life, self.life_data)
        return life.scaled(scale), survivors(life, F, self.life_data)[0]

    def _recruits(self) -> dict[str, Any]:
        older, count = len(self.ages) - 1, len(self.table)
        logs = np.append(np.full(older, np.nan), np.log(self.table["recruits"].to_numpy(float)))
        seen = np.flatnonzero(np.isfinite(logs))
        nearest = np.abs(np.arange(len(logs))[:, None] - seen).argsort(kind="stable")[:, :NEARBY_YEARS]
        return {
            "log_recruits": np.nan_to_num(logs),
            "recruits_seen": 1.0 * np.isfinite(logs),
            "recruits_mean": np.where(np.isfinite(logs), logs[seen].mean(), logs[seen][nearest].mean(axis=1)),
            "recruits_spread": max(float(logs[seen].std()), 0.1),
            "first_class": older - np.arange(older + 1),
            "own_class": older + np.arange(count),
        }

    def _series(self) -> dict[str, Any]:
        table, names = self.table, self.series
        values = table[names].to_numpy(float).T
        series, year = np.nonzero(values > 0)
        errors = table.reindex(columns=[f"se_{name.removeprefix('index_')}" for name in names])
        measures = np.array([list(MEASURES).index(name.split("_")[0]) for name in names], dtype=int)
        linked, member = np.diff(series, prepend=-1) == 0, series == np.arange(len(names))[:, None]
        return {
            "log_value": np.log(values[series, year]),
            "row_year": year,
            "row_series": series,
            "row_measure": measures[series],
            "row_se": np.nan_to_num(errors.to_numpy(float).T[series, year]),
            "row_sd": len(TERMS) + 2 * series,
            "row_rho": len(TERMS) + 2 * series + 1,
            "averages": member / member.sum(axis=1, keepdims=True),
            "ratio_sd": np.array(list(MEASURES.values()))[measures],
            "before": np.maximum(np.arange(len(year)) - 1, 0),
            "gap": np.where(linked, np.diff(year, prepend=0), 1),
            "linked": 1.0 * linked,
        }

    def model(self) -> Model:
        table, priors = self.table, self.term_priors
        terms = [(p.mean, 0 if p.fixed else p.precision**-0.5, p.link == "log") for p in priors.values()]
        log_ssb, recruits = np.log(table["ssb"].to_numpy(float)), self._recruits()
        data = self.life_data | recruits | self._series()
        data |= dict(zip(("mean", "sd", "log"), np.transpose(terms), strict=True))
        data |= {
            "log_ssb": np.nan_to_num(log_ssb),
            "ssb_seen": 1.0 * np.isfinite(log_ssb),
            "catch": table["catch"].to_numpy(float)[:-1],
            "coherent": [
                float(
                    {*pair} <= self.priors.keys()
                    and any(getattr(self.settings, name) is None for name in pair)
                )
                for pair in (
                    ("selection_age", "maturity_age"),
                    ("natural_mortality", "maturity_age"),
                    ("maturity_age",),
                )
            ],
            "oldest_maturity": np.quantile(self.ages, OLDEST_SHARE),
            "first_sd": FIRST_SD * (np.arange(len(table)) == 0),
        }
        coords = {
            "term": list(priors),
            "year_class": np.arange(len(recruits["log_recruits"])),
            "year": table.index.to_numpy(),
            "catch_year": table.index.to_numpy()[:-1],
            "age": self.ages,
            "series": np.array(self.series, dtype=str),
        }
        return Model(build, data, coords, jitter=0.3)
