"""Fit a cost function to costs or effort, on the latent biomass of the stock's own fit.

The model, in `graph`, samples the log biomass under a normal approximation to its posterior.
The stock's draws themselves stay as they are, so each cost draw is then paired with one of them:

- the draws are reordered so that the paths in a pair rank alike in the two directions that bear most on cost;
- c is restated for the scale of the paired path, so that a draw has the same cost at its own stock.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.checks import Check
from gadus.core.draws import flat_values
from gadus.core.errors import InputError
from gadus.core.forms import Form
from gadus.core.parameters import Prior
from gadus.core.progress import Progress, silent
from gadus.core.types import Array
from gadus.estimation.economics import results
from gadus.estimation.economics.graph import anchor, build_cost, cost_terms, positive_log
from gadus.estimation.economics.rows import Priors, Rows, form_priors
from gadus.estimation.economics.settings import CostSettings
from gadus.estimation.sampling.model import Model
from gadus.estimation.sampling.sampler import Sampling

POWERS: Priors = {"harvest_power": Prior.lognormal(1.1, 0.3), "stock_power": Prior.lognormal(0.7, 0.6)}
TREND = Prior(mean=0, sd=0.02)


def cost_rows(table: pd.DataFrame, settings: CostSettings, years: Any) -> Rows:
    """The rows in these years. Raises any InputError that can be found before the stock's fit."""
    if "year" not in table and table.index.name != "year":
        raise InputError(
            "[cost] needs a year or a date in each row, to find the stock that it was fished from."
        )
    rows = Rows.read("cost", table, settings, settings.observed, years=years)
    _priors(rows, settings)
    return rows


def _priors(rows: Rows, settings: CostSettings) -> Priors:
    """By the graph's terms."""
    form = settings.forms[0]
    defaults = POWERS | {"c": Prior.lognormal(rows.typical, 1.2)} if form.name == "power" else {}
    priors = form_priors(form, "cost", settings, defaults)
    if form.name == "power":
        priors["c_base"] = priors.pop("c")
    trend = settings.trend if settings.trend is not None else TREND if rows.drifts else 0.0
    return priors | rows.noise | {"trend": trend, "per_effort": settings.cost_per_effort or 1.0}


@dataclass(frozen=True)
class Cost:
    """A cost table with the priors of its model, and the stock's biomass in its years."""

    rows: Rows
    settings: CostSettings
    biomass: xr.DataArray
    latest: xr.DataArray
    """The biomass in the last two years of the stock's fit: the last with a catch, and the next."""

    @classmethod
    def read(cls, table: pd.DataFrame, stock: xr.DataArray, settings: CostSettings) -> Self:
        biomass = stock.transpose("chain", "draw", "year")
        rows = cost_rows(table, settings, biomass["year"].values)
        return cls(rows, settings, biomass.sel(year=np.unique(rows.time).astype(int)), biomass[..., -2:])

    @property
    def form(self) -> Form:
        return self.settings.forms[0]

    @property
    def anchored(self) -> bool:
        """Whether c follows from the cost at a typical catch and stock."""
        return self.form.name == "power" and "c" not in self.settings.given

    @cached_property
    def priors(self) -> Priors:
        return _priors(self.rows, self.settings)

    @cached_property
    def log_stock(self) -> Array:
        return np.log(flat_values(self.biomass))

    @property
    def place(self) -> Any:
        """Each row's place among the years."""
        return np.searchsorted(self.biomass["year"].values, self.rows.time)

    def model(self) -> Model:
        u = self.log_stock
        # Rounding can flip an eigenvector's sign, and so change the draws. The symmetric root is unique.
        variances, vectors = np.linalg.eigh(np.atleast_2d(np.cov(u, rowvar=False, bias=True)))
        data = self.rows.data([self.priors[name] for name in cost_terms(self.form)]) | {
            "quantities": self.rows.quantity,
            "year_weight": 1 / u.shape[1],
            "log_stock": u.mean(axis=0),
            "stock_loadings": (vectors * np.sqrt(np.maximum(variances, 0))) @ vectors.T,
            "year": self.place,
            "time": self.rows.time - self.rows.time.max(),
            "first_given": float(not self.anchored),
            "whole_cost": float(self.settings.cost_per_effort is None),
        }
        years = self.biomass["year"].values
        coords = {
            "cost_year": years,
            "cost_term": np.arange(np.size(data["prior_mean"])),
            "cost_covariate": np.array(self.settings.covariates, dtype=str),
        }
        return Model(build_cost, data, coords, shape={"form": self.form}, jitter=0.5)

    @property
    def reported(self) -> list[str]:
        """The variables of the graph that users see."""
        per_effort = ["per_effort"] * (self.settings.cost_per_effort is not None)
        return [*self.form.parameters, "observation_sd", "drift_sd", "trend", "effect", *per_effort]

    def terms(self, draws: dict[str, Array]) -> tuple[Array, Array, Array]:
        """The log of the form at each row, the trend, and no further term."""
        rows, x = self.rows, draws["biomass"][:, self.place]
        curve = positive_log(self.fitted_part(draws, rows.quantity, x), rows.typical)
        return curve, draws["trend"] * (rows.time - rows.time.max()), np.zeros(1)

    def fitted_part(self, draws: dict[str, Array], h: Any, x: Any) -> Array:
        """What the rows measure. Effort stands for the power term alone."""
        effort = self.settings.cost_per_effort is not None and self.form.name == "power"
        return (
            self.form(h, x, values=draws | ({"unit": 0.0, "fixed": 0.0} if effort else {}))
            / draws["per_effort"]
        )


def fit_cost(
    rows: pd.DataFrame,
    stock: xr.DataArray,
    settings: CostSettings,
    sampling: Sampling,
    *,
    seed: int,
    cores: int | None = None,
    progress: Progress = silent,
) -> xr.DataTree:
    """The posterior of the form's parameters at the last level, paired with the draws of `stock`.

    `stock` is the biomass over (chain, draw, year). It may be the same in all draws.
    """
    cost = Cost.read(rows, stock, settings)
    sampling = sampling.model_copy(update=dict(zip(("chains", "draws"), cost.biomass.shape, strict=False)))
    run, rng = results.sample_part("cost", cost.model(), sampling, seed=seed, cores=cores, progress=progress)
    sampled = run["posterior"].to_dataset()
    labels = {"c_base": "the cost at a typical catch and stock"} if cost.anchored else {}
    groups = _groups(cost, results.thinned(sampled, "cost"), rng)
    moved = results.term_influence("cost", sampled, cost.priors, labels)

    texts = results.prior_texts("cost", cost.priors)
    if "cost_c_base" in texts:
        through = f"through the {settings.observed} at a catch of {cost.rows.middle:.4g} and the mean stock: "
        texts["cost_c"] = through * cost.anchored + texts.pop("cost_c_base")
    if settings.cost_per_effort is None:
        del texts["cost_per_effort"]
    paired = _paired(cost, run)
    groups |= results.log_prior("cost", paired, cost.priors)
    posterior = paired[[f"cost_{name}" for name in cost.reported]]
    return results.result(cost.rows, run, posterior, groups, _checks(cost, rows), texts, moved)


def _groups(cost: Cost, draws: dict[str, Array], rng: np.random.Generator) -> dict[str, xr.Dataset]:
    rows, x = cost.rows, draws["biomass"][:, cost.place]
    curve, trend, control = cost.terms(draws)
    groups = results.row_groups(rows, draws, curve, trend, control, rng)
    # The curve is drawn against the stock over its mean, because costs say nothing of its absolute size.
    mean = np.exp(np.log(draws["biomass"]).mean(axis=1, keepdims=True))
    relative = np.median(x / mean, axis=0)
    grid = np.linspace(0.85 * relative.min(), 1.1 * relative.max(), 80)
    curves = cost.fitted_part(draws, rows.middle, mean * grid)
    groups["cost_curve"] = results.curve_group(
        "cost", "stock", grid, curves, "cost or effort of a typical catch"
    )
    groups["cost_curve"].attrs["catch"] = rows.middle
    to_middle = np.median(cost.fitted_part(draws, rows.middle, x) / np.exp(curve), axis=0)
    fitted = groups["cost_rows"]
    fitted["adjusted"] = fitted["adjusted"] * to_middle
    fitted["adjusted"].attrs["long_name"] = (
        "observation at the last level, mean covariates and a typical catch"
    )
    fitted["stock"] = ("cost_row", relative, {"long_name": "biomass over its geometric mean", "units": "1"})
    fitted.attrs["observed"] = cost.settings.observed
    latest = np.median(flat_values(cost.latest) / np.exp(cost.log_stock.mean(axis=1, keepdims=True)), axis=0)
    fitted.attrs |= {"last_fished_stock": float(latest[0]), "latest_stock": float(latest[-1])}
    return groups


def _paired(cost: Cost, run: xr.DataTree) -> xr.Dataset:
    """The cost draws in the order of the stock's draws that they go with. `sample_stats` follows them."""
    sampled = run["posterior"].to_dataset()
    own = np.log(flat_values(sampled["cost_biomass"]))
    names = [
        name for name, prior in cost.priors.items() if isinstance(prior, Prior) and not name.endswith("_sd")
    ]
    columns = [flat_values(sampled[f"cost_{name}"]) for name in names]
    parameters = [np.log(column) if (column > 0).all() else column for column in columns]
    order = pairing(np.column_stack(parameters), own, cost.log_stock) if names else np.arange(len(own))

    def reordered(draws: xr.Dataset) -> xr.Dataset:
        return draws.copy(data={name: flat_values(v)[order].reshape(v.shape) for name, v in draws.items()})

    run["sample_stats"] = reordered(run["sample_stats"].to_dataset())
    paired = reordered(sampled)
    if cost.anchored:
        values = {name: paired[f"cost_{name}"].values for name in cost.priors}
        stock = np.exp(cost.log_stock.mean(axis=1)).reshape(cost.biomass.shape[:2])
        paired["cost_c"] = (("chain", "draw"), anchor(cost.form, values, cost.rows.middle, stock))
    return paired


def pairing(parameters: Array, own: Array, wanted: Array) -> Any:
    """For each wanted path, the draw whose own path ranks most like it. Each draw is used once."""
    standard = (parameters - parameters.mean(axis=0)) / parameters.std(axis=0)
    centred = own - own.mean(axis=0)
    if np.ptp(wanted, axis=0).max() < 1e-9:
        return np.arange(len(own))
    slopes = np.linalg.lstsq(centred, standard, rcond=1e-6)[0]
    directions = slopes @ np.linalg.svd(centred @ slopes, full_matrices=False)[2].T

    def ranked(paths: Array) -> Any:
        scores = paths @ directions
        band = np.argsort(np.argsort(scores[:, 0])) // int(np.sqrt(len(paths)))
        return np.lexsort((scores[:, min(1, scores.shape[1] - 1)], band))

    order = np.empty(len(own), dtype=int)
    order[ranked(wanted)] = ranked(own)
    return order


def _checks(cost: Cost, table: pd.DataFrame) -> list[Check]:
    """Where an index is this catch over this effort, the stock effect is assumed and not measured."""
    if cost.settings.cost_per_effort is None or "effort" not in table or "catch" not in table:
        return []
    for name in [column for column in map(str, table) if column.startswith("index_")]:
        three = table[["catch", "effort", name]].astype(float)
        three = np.log(three[(three > 0).all(axis=1)])
        if len(three) > 4 and (three["catch"] - three["effort"] - three[name]).std() < 0.02:
            finding = (
                f"'{name}' is the catch over the effort that cost is fitted to. The stock's fit takes it as "
                "proportional to the stock, so powers of cost near 1 are assumed, and not measured."
            )
            remedy = "Use an index that does not come from this effort, or fix both powers and try others."
            return [Check("Independent evidence (cost)", "warn", finding, remedy)]
    return []
