"""A growth fit made from draws that the user supplies, in place of sampling.

The draws may come from the model of `plain`, extended or not, or from any other program. They get every check
that needs neither the priors nor a refit.
"""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.checks import Check, checks_dataset
from gadus.core.draws import SAMPLES
from gadus.core.errors import InputError
from gadus.core.types import Array
from gadus.estimation.common.priors import ParameterPrior
from gadus.estimation.common.supplied import by_chain, chains_and_draws, column, convergence_of, diverging
from gadus.estimation.growth import diagnostics
from gadus.estimation.growth.checks import posterior_checks
from gadus.estimation.growth.draws import Draws, with_long_names
from gadus.estimation.growth.dynamics import multiplier, soft_log
from gadus.estimation.growth.fast.graph import VECTORS
from gadus.estimation.growth.history import label
from gadus.estimation.growth.priors import PROPORTIONAL
from gadus.estimation.growth.problem import GrowthProblem
from gadus.models.growth import GROWTH

LEAST_HARVEST_RATE = 0.001
"""A stock that was never fished harder than this is taken to be in a unit 1,000 times too small."""
ROUNDING = 0.003
"""The log error of a yearly step that may come from rounded draws."""
MISFIT, LEAST_NOISE, CATCH_ERROR = 2, 0.02, 0.1
"""Draws are refused if their yearly steps miss the model by so many times their noise. That noise is
`process_sd`, with this much more, and with this log error in the catch, which another program may have."""
DISTINCT_GAIN, NEAR_GAIN = 3, 9
"""How far a rival must lower the sum of squared errors: another form or unit, and any other rival."""
FAR_FROM_ZERO, NEAR_ZERO = 4.5, 3
"""In standard errors of a mean over the draws."""
UNITS = (0.001, 0.01, 0.1, 10, 100, 1000)
FACTORS = np.exp(np.outer([-1, 1], [0.1, 0.2, 0.35, 0.5, 0.7, 1, 1.5])).ravel()
JUDGED_DRAWS = 4000


@dataclass
class SuppliedDraws:
    """A table of draws, as `data.draws` reads it, set against a stock's history."""

    table: pd.DataFrame
    problem: GrowthProblem
    seed: int
    inferred: list[str] = field(default_factory=list)
    """The parameters that the table lacks, and that were worked out or assumed."""

    def __post_init__(self) -> None:
        """Raises all that is wrong with the table."""
        self.shape, self.table = chains_and_draws(self.table), by_chain(self.table)
        self.rng, priors = np.random.default_rng([self.seed, *b"supplied"]), self.problem.priors
        self.values = {name: self._scalar(name, prior) for name, prior in priors.scalars.items()}
        self.values |= {name: self._vector(name) for name in VECTORS}
        self.biomass = self._biomass()
        self._complete_path()
        self._check_dynamics()
        self._infer_observation_errors()

    @property
    def draws(self) -> Draws:
        dims = VECTORS | {"biomass": "year"}
        return Draws(
            self.problem,
            xr.Dataset(
                {
                    name: ((*SAMPLES, *[dims.get(name)] * (x.ndim - 1)), x.reshape(*self.shape, *x.shape[1:]))
                    for name, x in self.values.items()
                }
            ),
        )

    def _scalar(self, name: str, prior: ParameterPrior) -> Array:
        if name in self.table:
            if name == "process_rho":
                return column(self.table, name, above=-1, below=1)
            positive = name in ("K", "process_sd", *self.problem.priors.form.positive)
            return column(self.table, name, above=0 if positive else -np.inf)
        if prior.fixed:
            return np.full(len(self.table), prior.value(prior.mean))
        if name != "process_rho":
            raise InputError(
                f"posterior: has no draws of '{name}'. Add them, or give [growth] {name} a value."
            )
        self.inferred.append("process_rho is taken to be 0")
        return np.zeros(len(self.table))

    def _vector(self, name: str) -> Array:
        """Over (draw, element). NaN marks a catchability or an observation error that is to be inferred."""
        keys = [(key[1], prior) for key, prior in self.problem.parameters.items() if key[0] == name]
        values = np.full((len(self.table), len(keys)), np.nan)
        for i, (element, prior) in enumerate(keys):
            spellings = [f"{name}[{element}]", f"{name}[{label(str(element))}]", *[name] * (len(keys) == 1)]
            found = next((column for column in spellings if column in self.table), None)
            if found and not (name == "catch" and prior.fixed):
                values[:, i] = column(
                    self.table, found, above=0 if name in ("catchability", "index_power") else -np.inf
                )
            elif prior.fixed or name == "catch":
                values[:, i] = prior.value(prior.mean)
            elif name in PROPORTIONAL:
                values[:, i] = PROPORTIONAL[name]
            elif name == "covariate_b":
                raise InputError(f"posterior: has no draws of '{spellings[0]}'.")
        return values

    def _biomass(self) -> pd.DataFrame:
        """By year. Elements are labelled by their years, or are counted from the first year with a catch."""
        history = self.problem.history
        labels = self.table.columns.str.extract(r"^biomass\[(\d+)\]$", expand=False).dropna()
        columns = {int(element): f"biomass[{element}]" for element in labels}
        if columns and min(columns) <= 1 and len(columns) - len(history.catch) in (0, 1):
            columns = {history.first + element - min(columns): name for element, name in columns.items()}
        if missing := [year for year in history.years if year not in columns and year != history.last + 1]:
            raise InputError(
                f"posterior: has no draws of 'biomass[{missing[0]}]'. It needs the biomass at the start "
                f"of each year from {history.first} to {history.last}, and has {len(columns)} years."
            )
        wanted = sorted({*history.years.tolist(), history.last + 1} & set(columns))
        return pd.DataFrame({year: column(self.table, columns[year], above=0) for year in wanted})

    def _complete_path(self) -> None:
        """A survey after the last catch needs the stock of the next year, which may have to be projected."""
        history = self.problem.history
        path = self.biomass.reindex(columns=history.years).to_numpy(copy=True)
        self.values["biomass"] = path
        if history.last + 1 in history.years and history.last + 1 not in self.biomass:
            t, sd = len(history.catch), self.values["process_sd"]
            s = self.draws.multiplier(
                np.log(path[:, [t - 1]]), self.values["catch"][:, [t - 1]], [history.last]
            )
            path[:, t] = path[:, t - 1] * np.exp(soft_log(s[:, 0]) + self.rng.normal(0, sd))

    def _check_dynamics(self) -> None:
        draws, history, form = self.draws, self.problem.history, self.problem.priors.form
        if (recorded := f"surplus_production[{history.last}]") in self.table:
            expected = form(self.biomass[[history.last]].to_numpy(), values=draws.values)[:, 0]
            if not np.allclose(
                column(self.table, recorded), expected, rtol=1e-3, atol=1e-6 * np.median(draws["K"])
            ):
                raise InputError(
                    f"posterior: its surplus_production is not that of the form '{form.name}'. Give the "
                    "[growth] form with which it was sampled."
                )
        rate = np.median(draws["catch"] / draws["biomass"], axis=0).max()
        if 0 < rate < LEAST_HARVEST_RATE:
            raise InputError(
                f"posterior: the largest catch is only {rate:.2g} of its biomass. Check that biomass "
                "and K are in the unit of the catch."
            )
        self._check_steps()

    def _check_steps(self) -> None:
        """Refuse draws whose yearly steps are too large for `process_sd`, or follow a rival model better.

        Under the stated model, the n standardised errors of a draw have a sum of squares near n. A rival is
        believed if it lowers that sum clearly, and mostly by removing an excess over n. So a real stock that
        the model suits badly is not refused: its fit has a larger `process_sd`, and no excess.

        A step that ends after all the data has errors whose mean over the draws is 0. That can tell another
        form or unit even if the stock has changed too little for its history to do so.
        """
        history, form, draws = self.problem.history, self.problem.priors.form, self.draws
        some = slice(None, None, -(-len(self.table) // JUDGED_DRAWS))
        v = {name: x[some, None] for name, x in self.values.items() if x.ndim == 1}
        path, sd, rho = self.biomass.to_numpy(), v["process_sd"], v["process_rho"]
        n = path.shape[1] - 1
        unfished = draws.multiplier(np.log(path[:, :-1]), 0.0, history.years[:n])[some]
        x, after, catch = path[some, :-1], path[some, 1:], draws["catch"][some, :n]
        growth = multiplier(form, x, 0.0, 0.0, v) - 1

        def errors(rate: Array, taken: Array) -> Array:
            return np.log(after / x) - soft_log(unfished - growth + rate - taken / x)

        def standardised(e: Array) -> Array:
            new = np.hstack([e[:, :1] * np.sqrt(1 - rho**2), e[:, 1:] - rho * e[:, :-1]])
            return new / np.sqrt(sd**2 * (1 - rho**2) + ROUNDING**2)

        def last_mean(z: Array) -> float:
            return float(abs(z[:, -1].mean()) / (z[:, -1].std() + 1e-9) * np.sqrt(len(z)))

        distinct = {
            f"{other.name} growth": (multiplier(other, x, 0.0, 0.0, v) - 1, catch)
            for other in map(GROWTH.get, ("logistic", "fox", "cubic"))
            if "r" in v and other is not form
        } | {f"{factor:g} times these catches": (growth, factor * catch) for factor in UNITS}
        near = {f"{factor:.2g} times these catches": (growth, factor * catch) for factor in FACTORS}
        near |= {f"{factor:.2g} times that growth": (factor * growth, catch) for factor in FACTORS}
        for name, step in (("before", -1), ("after", 1)):
            near[f"the catches of the year {name}"] = growth, catch[:, np.clip(np.arange(n) + step, 0, n - 1)]
        e, believed = errors(growth, catch), {}
        own = standardised(e)
        excess = np.median((own**2).sum(axis=1)) - n
        last_is_off = n == len(history.years) and last_mean(own) > FAR_FROM_ZERO
        for name, rival in (distinct | near).items():
            z = standardised(errors(*rival))
            gain = np.median((own**2 - z**2).sum(axis=1))
            least = (DISTINCT_GAIN if name in distinct else NEAR_GAIN) * max(
                1, np.median((z**2).mean(axis=1))
            )
            ends_better = (
                last_is_off and name in distinct and last_mean(z) < min(NEAR_ZERO, last_mean(own) / 2)
            )
            if least < gain < 2 * excess or (ends_better and gain > -1):
                believed[name] = gain - least
        noise = sd**2 + LEAST_NOISE**2 + (CATCH_ERROR * catch / after) ** 2
        if believed or not np.median((e**2 / noise).mean(axis=1)) <= MISFIT**2:
            better = f" They agree better with {max(believed, key=believed.__getitem__)}." if believed else ""
            raise InputError(
                f"posterior: its biomass does not follow {form.name} growth under these catches. The yearly "
                f"steps miss by {np.median(np.sqrt((e**2).mean(axis=1))):.2g} on the log scale, and "
                f"process_sd is {np.median(sd):.2g}.{better} Check [growth] form, that the catches and years "
                "are those of the fit, and that biomass and K are in the unit of the catch."
            )

    def _infer_observation_errors(self) -> None:
        """In each draw, the catchability and the extra sd that fit the series best."""
        history, seen = self.problem.history, self.problem.history.observations
        q, sd = self.values["catchability"], self.values["observation_sd"]
        no_q, no_sd = np.isnan(q[0]), np.isnan(sd[0])
        q[:, no_q], sd[:, no_sd] = 1.0, 0.0
        for i, name in enumerate(history.series):
            rows = seen[seen["series"] == name]
            mean, known = self.draws.expected(np.log(self.values["biomass"]), rows)
            errors = np.log(rows["value"].to_numpy()) - mean
            if no_q[i]:
                q[:, i], errors = np.exp(errors.mean(axis=1)), errors - errors.mean(axis=1, keepdims=True)
                self.inferred.append(f"catchability[{label(name)}] is inferred from the residuals")
            if no_sd[i]:
                sd[:, i] = np.sqrt(np.maximum(np.mean(errors**2 - known**2, axis=1), 1e-4))
                self.inferred.append(f"observation_sd[{label(name)}] is inferred from the residuals")

    def _posterior(self) -> xr.Dataset:
        posterior, after = self.draws.posterior(self.rng), self.problem.history.last + 1
        if after in self.biomass:  # the supplied stock replaces the projected one
            supplied = self.biomass[after].to_numpy().reshape(self.shape)
            posterior["process_deviation"][..., -1] += np.log(supplied / posterior["biomass"].values[..., -1])
            posterior["biomass"][..., -1] = supplied
        return with_long_names(posterior.assign(growth_form=xr.zeros_like(posterior["K"], dtype="int32")))

    def fit(self) -> xr.DataTree:
        """What `fit_growth` gives, without the groups on priors and peels."""
        draws, history, form = self.draws, self.problem.history, self.problem.priors.form.name
        judged = {name: draws.sampled[name].values for name in (*self.problem.priors.scalars, "biomass")}
        convergence = convergence_of(self.table, judged)
        figures: dict[str, Any] = {
            name: getattr(convergence, name) for name in ("rhat", "ess", "divergences")
        }
        groups = {
            "posterior": self._posterior(),
            "sample_stats": xr.Dataset(
                {"diverging": (SAMPLES, diverging(self.table).reshape(self.shape))}, attrs=figures
            ),
            "constant_data": diagnostics.constant_data(history),
        }
        if history.series:
            groups |= diagnostics.observation_groups(history, diagnostics.expectations(draws), self.rng)
        finding = (
            "The growth draws were supplied, so their priors and retrospective pattern were not checked."
        )
        finding += f" They lack some parameters: {'; '.join(self.inferred)}." if self.inferred else ""
        supplied = Check("Supplied draws", "warn", finding, "Check both where they were fitted.", "caution")
        groups["checks"] = checks_dataset(
            [*convergence.checks("growth"), supplied, *posterior_checks(groups, draws)]
        )
        attrs = {"converged": int(convergence.converged), "growth_forms": json.dumps([form])}
        return xr.DataTree.from_dict(
            {"/": xr.Dataset(attrs=attrs | {"resolved": json.dumps({"form": form})}), **groups}
        )
