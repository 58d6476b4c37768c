"""The growth model's priors: the user's, and defaults that are scaled to the data."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gadus.core.errors import InputError
from gadus.core.forms import Form
from gadus.core.parameters import Prior, centre
from gadus.estimation.common.priors import ParameterPrior
from gadus.estimation.common.settings import FitSettings
from gadus.estimation.growth import life_history
from gadus.estimation.growth.history import SPAWNERS, History, by_series, label
from gadus.estimation.growth.settings import GrowthSettings
from gadus.models.growth import GROWTH, msy_point

Given = float | Prior

FMSY = Prior.lognormal(0.15, 0.6)
TREND_FMSY, TREND_PROCESS_SD = Prior.lognormal(0.2, 0.75), Prior.lognormal(0.1, 0.5)
PAST_FISHING, HARVEST_RATE_CHANGE = Prior.lognormal(1.3, 0.8), 0.25
"""These four are for a stock of which only trends are seen. Such data pull a fit towards a large and lightly
fished stock, so the medians of Fmsy and F/Fmsy are above those of assessed stocks, to leave it unbiased."""
SPAWNING_SHARE = Prior.lognormal(0.6, 0.4)
"""Of the spawning stock in the biomass."""
ABSOLUTE_CATCHABILITY = Prior.lognormal(1.0, 0.4)
"""Such a survey misses some fish and herds others: nine in ten are taken to be right within a factor of 2."""
SHAPES = {"m": Prior(median=1.5, cv=0.4), "alpha": Prior(median=1, cv=0.6), "n": Prior(median=1, cv=0.6)}
PROCESS_SD = Prior.lognormal(0.12, 0.6)
PROCESS_RHO = Prior(low=-0.2, high=0.8)
INDEX_SD = Prior.lognormal(0.2, 0.6)
EXTRA_SD = Prior.lognormal(0.1, 0.8)
"""For a biomass series, and on top of supplied standard errors."""
CATCH_ONLY_DEPLETION = Prior(low=0.15, high=0.95)
PROPORTIONAL = {"catchability_trend": 0.0, "index_power": 1.0}
"""The values at which an index is proportional to the stock, and has the same catchability in all years."""
JABBA_SD = 0.1
BIOMASS_SD = 0.05
SMALLEST_PROCESS_SD = 0.005


@dataclass(frozen=True)
class GrowthPriors:
    """Everything that the fit of one form assumes."""

    form: Form
    scalars: dict[str, ParameterPrior]
    """The form's parameters, then `process_sd` and `process_rho`."""
    observation_sd: dict[str, ParameterPrior]
    catchability: dict[str, ParameterPrior]
    catchability_trend: dict[str, ParameterPrior]
    index_power: dict[str, ParameterPrior]
    mean_year: dict[str, float]
    """Of each series: the year to which its catchability refers."""
    covariate_b: dict[str, ParameterPrior]
    levels: dict[str, float]
    least_sd: dict[str, float]
    """A fixed sd that is added to each series' own."""
    initial_depletion: Given
    depletion: dict[int, Any]
    catch_sd: float
    past_fishing: Prior | None
    harvest_rate_change: float | None
    resolved: dict[str, Any]
    """The `[growth]` keys that give these priors."""

    @property
    def initial_log_depletion(self) -> tuple[float, float]:
        """Its mean and sd, before the first year's process noise."""
        initial = self.initial_depletion
        return initial.normal if isinstance(initial, Prior) else (math.log(initial), 0.0)

    @property
    def texts(self) -> dict[str, str]:
        texts = {name: prior.text for name, prior in self.scalars.items()}
        texts["initial_depletion"] = ParameterPrior.of(self.initial_depletion).text
        texts |= {f"depletion[{year}]": str(prior) for year, prior in self.depletion.items()}
        texts |= {"past_fishing": str(self.past_fishing)} if self.past_fishing else {}
        if self.harvest_rate_change:
            texts["harvest_rate_change"] = f"Student-t on the log scale, scale {self.harvest_rate_change:g}"
        for name, prior in self.observation_sd.items():
            texts["biomass_sd" if name == "biomass" else f"observation_sd[{label(name)}]"] = prior.text
        texts |= {f"catchability[{label(k)}]": b.text for k, b in self.catchability.items() if k != "biomass"}
        for key, plain in PROPORTIONAL.items():
            by_index = getattr(self, key).items()
            texts |= {f"{key}[{label(k)}]": b.text for k, b in by_index if b != ParameterPrior.of(plain)}
        return texts | {f"covariate_b[{name}]": prior.text for name, prior in self.covariate_b.items()}


def sees_only_trends(history: History, growth: GrowthSettings, fit: FitSettings) -> bool:
    """Whether there are indices, and neither the data nor the study's own priors tell the stock's size."""
    sized = "biomass" in history.series or "K" in growth.given or _catchabilities(history, growth)
    return bool(history.series) and not sized and fit.priors != "jabba"


def priors_for(form: Form, history: History, growth: GrowthSettings, fit: FitSettings) -> GrowthPriors:
    jabba = fit.priors == "jabba"
    catchabilities, trends_only = _catchabilities(history, growth), sees_only_trends(history, growth, fit)
    past_fishing = _first(growth.past_fishing, PAST_FISHING if trends_only else None)
    change = _first(growth.harvest_rate_change, HARVEST_RATE_CHANGE if trends_only else None)
    parameters = _form_parameters(form, history, growth, jabba, trends_only=trends_only)
    process_sd = _first(growth.process_sd, None if jabba else TREND_PROCESS_SD if trends_only else PROCESS_SD)
    if isinstance(process_sd, float) and process_sd < SMALLEST_PROCESS_SD:
        raise InputError(f"[growth] process_sd must be {SMALLEST_PROCESS_SD} or more for a fit.")
    rho = _first(growth.process_rho, 0.0 if jabba else PROCESS_RHO)
    scalars = {name: ParameterPrior.of(value) for name, value in parameters.items()}
    scalars["K"] = _on_log_scale(parameters["K"], "K")
    scalars["process_sd"] = (
        ParameterPrior.of(process_sd) if process_sd else ParameterPrior.inverse_gamma(4, 0.01, start=0.05)
    )
    scalars["process_rho"] = ParameterPrior.correlation(rho)
    sds = _observation_sds(history, growth, jabba)
    covariates = _covariates(history, growth)
    initial = _first(growth.initial_depletion, _initial_depletion(history, jabba))
    depletion = _depletion(history, growth)
    indices = history.observations[history.observations["series"] != "biomass"]
    timing = dict(zip(indices["series"], indices["timing"], strict=True))
    index_names = [name for name in history.series if name != "biomass"]
    departures = {
        key: by_series(getattr(growth, key), key, index_names, default_for=index_names)
        for key in PROPORTIONAL
    }
    # A prior on r that comes from life history is left out, since the study already has that key.
    from_life = {"r"} if _life_history(growth) else set()
    resolved = {name: value for name, value in parameters.items() if name not in from_life} | {
        "process_sd": process_sd,
        "process_rho": rho,
        "observation_sd": sds,
        "catchability": catchabilities,
        **departures,
        "timing": growth.timing if isinstance(growth.timing, dict) else timing,
        "initial_depletion": initial,
        "depletion": depletion,
        "catch_sd": growth.catch_sd or 0.0,
        "past_fishing": past_fishing,
        "harvest_rate_change": change,
        "covariates": covariates,
    }
    vague_sd = ParameterPrior.inverse_gamma(0.001, 0.001, start=0.1, below=1)
    vague_q = ParameterPrior("uniform", "log", slope=1) if jabba else ParameterPrior("log-uniform", "log")
    known_q = {
        name: _on_log_scale(q, "catchability") for name, q in (catchabilities | {"biomass": 1.0}).items()
    }
    return GrowthPriors(
        form,
        scalars,
        observation_sd={
            name: ParameterPrior.of(sds[name]) if name in sds else vague_sd for name in history.series
        },
        catchability={name: known_q.get(name, vague_q) for name in history.series},
        **{
            key: {name: ParameterPrior.of(departures[key].get(name, plain)) for name in history.series}
            for key, plain in PROPORTIONAL.items()
        },
        mean_year=history.observations.groupby("series")["year"].mean().to_dict(),
        covariate_b={name: ParameterPrior.of(covariate["b"]) for name, covariate in covariates.items()},
        levels={name: covariate["level"] for name, covariate in covariates.items()},
        least_sd={name: _least_sd(name, sds.get(name), history) for name in history.series},
        initial_depletion=initial,
        depletion=depletion,
        catch_sd=growth.catch_sd or 0.0,
        past_fishing=past_fishing,
        harvest_rate_change=change,
        resolved={key: _plain(value) for key, value in resolved.items() if value not in (None, {})},
    )


def catch_priors(history: History, catch_sd: float) -> list[ParameterPrior]:
    """The catch of each sampled year. A missing one is a random walk in the log, tied to its neighbours."""
    known = history.catch.dropna()
    logs = np.log(known.clip(lower=1e-3 * known.max() or 1e-300))
    changes = np.abs(np.diff(logs)) / np.sqrt(np.diff(known.index))
    step = float(np.clip(1.5 * np.median(changes), 0.2, 1.0))
    each = []
    for year in history.years:
        if year in known.index:
            exact = catch_sd == 0 or known[year] == 0
            each.append(
                ParameterPrior.of(float(known[year]) if exact else Prior.lognormal(known[year], catch_sd))
            )
        elif known.max() == 0 or year == history.years[-1] > history.last:
            # Either nothing was ever caught, or this is the last year, whose catch affects no estimate.
            each.append(ParameterPrior.of(0.0))
        else:
            gaps = [
                np.abs(side - year).min()
                for side in np.split(known.index.values, [(known.index < year).sum()])
                if side.size
            ]
            sd = math.hypot(step / math.sqrt(sum(1 / gap for gap in gaps)), catch_sd)
            each.append(ParameterPrior.of(Prior.lognormal(math.exp(np.interp(year, known.index, logs)), sd)))
    return each


def _first(given: Any, default: Any) -> Any:
    return default if given is None else given


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    return value.model_dump(exclude_none=True) if isinstance(value, Prior) else float(value)


def _on_log_scale(parameter: Given, name: str) -> ParameterPrior:
    if not (parameter.log if isinstance(parameter, Prior) else parameter > 0):
        raise InputError(f"[growth] {name} must be above 0, or have a prior that is (median and cv).")
    prior = ParameterPrior.of(parameter)
    return replace(prior, link="log", mean=math.log(prior.mean)) if prior.fixed else prior


def capacity_from(largest_biomass: float) -> Prior:
    return Prior.lognormal(1.5 * largest_biomass, 0.7)


def _capacity(history: History, jabba: bool, *, trends_only: bool) -> Prior:
    largest = float(history.catch.max())
    biomass = history.observations.loc[history.observations["series"] == "biomass", "value"]
    if len(biomass) and not (jabba and largest):
        return capacity_from(float(biomass.max()))
    if largest == 0:
        raise InputError("every catch is zero, so nothing sets the stock's scale: give [growth] K.")
    if jabba:
        return Prior(median=8 * largest, cv=1)
    # With only relative indices, the prior on past F/Fmsy sets the stock's size, so the prior on K is vague.
    return Prior.lognormal(8 * largest, 2.0) if trends_only else Prior.lognormal(10 * largest, 1.0)


def _form_parameters(
    form: Form, history: History, growth: GrowthSettings, jabba: bool, *, trends_only: bool
) -> dict[str, Given]:
    listed = form.name in GROWTH.names
    known: dict[str, Given] = {**(SHAPES if listed else {}), **form.defaults, **growth.given}
    if "K" not in known:
        known["K"] = _capacity(history, jabba, trends_only=trends_only)
    if missing := [name for name in form.parameters if name not in known and name != "r"]:
        raise InputError(f"the growth form '{form.name}' needs a value or a prior for {', '.join(missing)}.")
    if "r" in form.parameters and "r" not in known:
        known["r"] = _rate(form, known, _life_history(growth) or (TREND_FMSY if trends_only else None), jabba)
    parameters = {name: known[name] for name in form.parameters}
    _try_out(form, {name: centre(value) for name, value in parameters.items()})
    return parameters


def _life_history(growth: GrowthSettings) -> Prior | None:
    if growth.natural_mortality is not None:
        return life_history.from_mortality(growth.natural_mortality)
    if growth.longevity is not None:
        return life_history.from_longevity(growth.longevity)
    return life_history.from_resilience(growth.resilience) if growth.resilience else None


def _rate(form: Form, known: dict[str, Given], given: Prior | None, jabba: bool) -> Prior:
    """The prior on r that gives every form the same prior on Fmsy: the one `given`, or the default."""

    def fmsy(scale: float) -> float:
        values = {name: centre(value) for name, value in known.items()}
        bmsy, msy = msy_point(form, values | {"r": 1.0, "K": scale * values["K"]})
        return float(msy / bmsy)

    _try_out(form, {name: centre(known.get(name, 1.0)) for name in form.parameters})
    # At a given r, Fmsy is proportional to K to this power: 0 in most forms, and 1 in the depensatory form.
    power = round(math.log2(fmsy(2) / fmsy(1)), 3)
    if jabba and power == 0 and given is None:
        return Prior.lognormal(0.2, 0.5)
    spread_of_K = known["K"].normal[1] if isinstance(known["K"], Prior) else 0.0
    wanted = given or FMSY
    median = float(f"{centre(wanted) / fmsy(1):.6g}")
    return Prior.lognormal(median, math.hypot(wanted.normal[1], power * spread_of_K))


def _try_out(form: Form, values: dict[str, float]) -> None:
    try:
        with np.errstate(all="ignore"):
            growth = np.asarray(form(values["K"] * np.linspace(0.05, 1, 20), values=values), dtype=float)
    except Exception as error:
        raise InputError(f"the growth form '{form.name}' failed on an array of stocks: {error}") from error
    if growth.shape != (20,) or not growth.max() > 0 or not abs(growth[-1]) < 1e-3 * growth.max():
        raise InputError(f"the growth form '{form.name}' must be positive somewhere below K, and zero at K.")


def _initial_depletion(history: History, jabba: bool) -> Prior:
    if jabba:
        return Prior(median=0.9, cv=0.25)
    seen = history.observations
    if (seen.loc[seen["series"] == "biomass", "year"] <= history.first + 1).any():
        return Prior.lognormal(0.6, 0.9)
    largest = history.catch.max()
    developed = min(1.0, 2 * history.catch.iloc[:3].mean() / largest) if largest else 1.0
    return Prior.lognormal(round(0.95 - 0.4 * developed, 3), round(0.15 + 0.25 * developed, 3))


def _depletion(history: History, growth: GrowthSettings) -> dict[int, Any]:
    for year in growth.depletion or {}:
        if not history.first <= year <= history.last:
            raise InputError(
                f"[growth] depletion has a prior for {year}, but catches run from {history.first} "
                f"to {history.last}."
            )
    if growth.depletion is None and not history.series:
        return {history.last: CATCH_ONLY_DEPLETION}
    return dict(growth.depletion or {})


def _observation_sds(history: History, growth: GrowthSettings, jabba: bool) -> dict[str, Given]:
    sds = by_series(growth.observation_sd, "observation_sd", history.series, default_for=history.series)
    for name, se in history.observations.groupby("series", sort=False)["se"]:
        if sds.get(name) == 0 and (se == 0).any():
            raise InputError(
                f"[growth] observation_sd is 0, so '{label(name)}' needs standard errors above 0 in a "
                f"column 'se_{label(name)}'. For a series that is nearly exact, give 0.01."
            )
        if name not in sds and not jabba:
            sds[name] = EXTRA_SD if name == "biomass" or se.any() else INDEX_SD
    return sds


def _least_sd(series: str, sd: Given | None, history: History) -> float:
    """The fixed sd that is added to a series' own.

    A biomass series from an assessment is smoother than real observations are. Without this sd, the fit would
    take it as almost exact.
    """
    if sd is None:
        return JABBA_SD
    supplied = history.observations.loc[history.observations["series"] == series, "se"].any()
    return BIOMASS_SD if series == "biomass" and isinstance(sd, Prior) and not supplied else 0.0


def _catchabilities(history: History, growth: GrowthSettings) -> dict[str, Given]:
    indices = [name for name in history.series if name != "biomass"]
    given = by_series(growth.catchability, "catchability", indices, default_for=indices)
    return given or ({SPAWNERS: SPAWNING_SHARE} if history.from_spawners else {})


def _covariates(history: History, growth: GrowthSettings) -> dict[str, dict[str, Any]]:
    """By default, one sd of a covariate changes yearly growth by up to about a fifth of the stock."""
    covariates = {}
    for name, given in (growth.covariates or {}).items():
        y = history.covariates[name].reindex(history.catch.index)
        b = _first(given.b, Prior(mean=0, sd=0.1 / float(y.std())))
        covariates[name] = {"b": b, "level": _first(given.level, float(y.mean()))}
    return covariates
