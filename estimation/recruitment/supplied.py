"""A stock-recruitment curve from supplied draws."""

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.checks import checks_dataset, read_checks
from gadus.core.draws import SAMPLES
from gadus.core.errors import InputError
from gadus.core.forms import Form
from gadus.estimation.common.supplied import SuppliedPart, column
from gadus.estimation.recruitment.fit import LABELS, described_curve
from gadus.estimation.recruitment.graph import cohorts_of
from gadus.estimation.recruitment.settings import RecruitmentSettings

_NOISE = {"sd": (-1e-300, np.inf), "rho": (-1.0, 1.0)}


def supplied_curve(table: pd.DataFrame, settings: RecruitmentSettings) -> SuppliedPart:
    form, noise = _form(table, settings), {name: getattr(settings, name) for name in _NOISE}
    if "recruitment_xi" in table and "xi" not in form.parameters and table["recruitment_xi"].fillna(0).any():
        raise InputError(
            f"posterior: has 'recruitment_xi', which the {form.name} form lacks. State the draws' own form."
        )
    given = settings.given | {name: value for name, value in noise.items() if value is not None}
    return SuppliedPart("recruitment", table, form, given, form.defaults | {"rho": 0.0}, _NOISE)


def _form(table: pd.DataFrame, settings: RecruitmentSettings) -> Form:
    """Draws of the plain model state their form's place in the study's list."""
    forms = settings.forms
    if len(forms) == 1 and "form" in settings.model_fields_set:
        return forms[0]
    if "recruitment_form" in table:
        places = np.unique(column(table, "recruitment_form", above=-1, below=len(forms)))
        if len(places) == 1:
            return forms[int(places[0])]
    raise InputError(
        "posterior: what kappa means depends on the form. Give the draws' one [recruitment] form."
    )


def supplied_recruitment(
    supplied: SuppliedPart,
    history: pd.DataFrame | None,
    settings: RecruitmentSettings,
    shape: tuple[int, int],
    *,
    series: xr.Dataset | None,
    seed: int,
) -> xr.DataTree:
    """With a `history`, the result has its cohorts beside the curve. `series` has draws of its columns."""
    draws, checks = {name: supplied.spread_over(shape, x) for name, x in supplied.values.items()}, []
    if history is not None:
        cohorts = cohorts_of(history, settings)
        columns = {name: x[:, None] for name, x in supplied.values.items()}
        checks = [
            supplied.agreement(supplied.form(cohorts.S, cohorts.J, values=columns), cohorts.R, "recruits")
        ]
    result = supplied.result(draws, checks)
    posterior = result["posterior"].to_dataset()
    if history is not None:
        posterior, result["recruitment"], more = described_curve(
            cohorts, supplied.form, posterior, series, seed
        )
        result["checks"] = checks_dataset([*read_checks(result), *more])
    if len(settings.forms) > 1:
        posterior["recruitment_form"] = SAMPLES, np.full(shape, settings.forms.index(supplied.form), "int32")
    for name, values in posterior.items():
        values.attrs |= dict(zip(("long_name", "units"), LABELS.get(str(name), ()), strict=False))
    result["posterior"] = posterior
    return result
