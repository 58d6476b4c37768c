"""ArviZ's object for one fitted part of a result, and the scores of that part's forecasts."""

from typing import Any

import pandas as pd
import xarray as xr

from gadus.core.errors import InputError, unknown
from gadus.pipeline.kind import Job, Study, kind_of
from gadus.pipeline.provenance import data_hash
from gadus.reports.common.headline import NOT_CONVERGED
from gadus.studies.parts import StudyPart, fitted_parts


def part_of(job: Job[Study], fit: xr.DataTree, name: str) -> StudyPart:
    """With the estimates of the parts before it."""
    if data_hash(job) != fit.attrs["data_hash"]:
        raise InputError("the data do not read as they did when this result was saved. Run its study again.")
    parts = fitted_parts(kind_of(job.study.model).fitting.parts(job.study), job, fit)
    if name not in parts:
        raise unknown("fitted part", name, parts) if parts else InputError("this result has no fitted part.")
    if parts[name].is_supplied:
        raise InputError(f"the {name} draws were supplied. Check them in the program that fitted them.")
    return parts[name]


def inference(part: StudyPart, fit: xr.DataTree, form: str | None) -> Any:
    import arviz

    names = part.form_names
    if form is None:
        places = fit["posterior"].get(f"{part.name}_form")
        place = 0 if places is None else int(places.to_series().mode()[0])
    elif form in names:
        place = names.index(form)
    else:
        raise unknown(f"form of {part.name}", form, names)
    evidence = part.evidence(place)
    groups, converged = evidence.groups(**part.run)
    about = {"left_out": evidence.left_out, "converged": int(converged)}
    about |= {"form": names[place]} if names else {}
    about |= {} if converged else {"warning": NOT_CONVERGED}
    groups = {name: group.assign_attrs(about) for name, group in groups.items()}
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(attrs=about, **groups)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=about), **groups})


def leave_future_out(part: StudyPart, years: int) -> pd.DataFrame:
    if isinstance(years, bool) or not isinstance(years, int) or years < 1:
        raise InputError(f"years must be a whole number, 1 or more; got {years!r}.")
    rows = [
        (form, *forecast)
        for place, form in enumerate(part.form_names or [""])
        for forecast in sorted(part.evidence(place).forecasts(years, **part.run))
    ]
    if not rows:
        raise InputError(f"the data of {part.name} are too few to leave out a year.")
    return pd.DataFrame(rows, columns=["form", "year", "log_score", "converged"])
