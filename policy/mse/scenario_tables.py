"""Results across scenarios: weighted operating models pooled, and what a survey is worth."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gadus.policy.mse.metrics import first_fair_year, mean_error, per_draw, summarise
from gadus.policy.mse.operating_model import OperatingModel
from gadus.policy.mse.settings import SURVEY_DESIGN, Scenario

COMPARED = ("mean_catch", "catch_change", "below_share", "green_share", "pv_profit")


def weighted(cube: xr.Dataset, weights: Mapping[str, float]) -> xr.Dataset:
    """The weighted mean over scenarios, of the probabilities and of the metrics that they all have."""
    chosen = cube.sel(scenario=list(weights))
    names = [name for name in per_draw(chosen) if not str(name).endswith("_year")]
    names = [name for name in names if chosen[name].notnull().any(["rule", "draw"]).all()]
    share = xr.DataArray(list(weights.values()), dims="scenario")
    return chosen[[*names, "p_below", "p_green"]].map(
        lambda values: (values * share).sum("scenario", skipna=False), keep_attrs=True
    )


def pooled(
    cube: xr.Dataset, weights: Mapping[str, float], closed: str, limit: float, *, groups: NDArray[np.int64]
) -> xr.Dataset:
    """Means and risks, with their Monte Carlo errors. Prob3 is the highest of the pooled yearly risks.

    It is judged from the first year in which the rule `closed` is within `limit`.
    """
    mean = weighted(cube, weights)
    risk_from = first_fair_year(mean.p_below.sel(rule=closed), limit) or int(cube.year[0])
    summary = summarise(mean, risk_from=risk_from, groups=groups).drop_vars(["sd", "low", "tail"])
    summary = summary.assign(p_below=mean.p_below, p_green=mean.p_green).assign_attrs(risk_from=risk_from)
    about = {"long_name": "Weight of the operating model", "units": "1"}
    return summary.assign(
        model_weight=xr.DataArray(list(weights.values()), {"pooled_model": list(weights)}, attrs=about)
    )


def survey_scenarios(scenarios: Sequence[Scenario]) -> list[str]:
    """Those that differ from `[evaluation]` in the design of the surveys alone."""
    changes = {one.name: one.model_fields_set - {"name", "changed_surveys", "weight"} for one in scenarios}
    return [name for name, keys in changes.items() if keys and keys <= {*SURVEY_DESIGN}]


def survey_value(
    cube: xr.Dataset, names: Sequence[str], groups: NDArray[np.int64], model: OperatingModel
) -> xr.Dataset:
    """Each metric's change from the first scenario, in the same draws and noise.

    `steady_income` is the certain yearly income that is as good as the objective.
    """
    base, changed = cube.isel(scenario=0, drop=True), cube.sel(scenario=list(names))
    kept = [name for name in COMPARED if name in cube]
    change = changed[kept] - base[kept]
    before, after = (part["objective"].mean("draw") for part in (base, changed))
    incomes = [xr.apply_ufunc(np.vectorize(model.steady_income), objective) for objective in (before, after)]
    slope = ((incomes[1] - incomes[0]) / (after - before).where(after != before)).fillna(0.0)
    change["steady_income"] = (changed["objective"] - base["objective"]) * slope
    values = change.to_dataarray("metric").transpose("scenario", "rule", "metric", "draw")
    mean = values.mean("draw", skipna=False)
    units = {"units": "the metric's"}
    found = {
        "change": mean.assign_attrs(units, long_name="Change in the metric's mean"),
        "change_error": mean.copy(data=mean_error(values.values, groups)).assign_attrs(
            units, long_name="Monte Carlo error of that change"
        ),
    }
    unit = xr.DataArray(1.0, attrs={"long_name": "The unit of steady_income", "units": model.income_unit})
    return xr.Dataset(found | {"income_unit": unit}).rename(scenario="survey_scenario")
