"""Draws of a stock by year and age, from any program: an xarray Dataset, or a netCDF file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.errors import InputError
from gadus.data.draws import groups_of, open_draws

DIMS = ("chain", "draw", "year", "age")
STATES = ("numbers", "fishing")
NEEDED = (*STATES, "natural_mortality", "weight", "maturity")
OPTIONAL = ("stock_weight", "catch", "f_before_spawning", "m_before_spawning")


def as_dataset(given: Any) -> xr.Dataset:
    """The draws in a netCDF file, a Dataset, a DataTree or an InferenceData, with any `diverging`."""
    if isinstance(given, xr.Dataset):
        return given
    if not isinstance(given, Path | xr.DataTree) and not (
        isinstance(given, Mapping) and "posterior" in given
    ):
        raise InputError(f"draws by age must be a netCDF file or a Dataset; got {type(given).__name__}.")
    groups = groups_of(open_draws(given) if isinstance(given, Path) else given)
    flags = groups.get("sample_stats", xr.Dataset()).get("diverging")
    return groups["posterior"] if flags is None else groups["posterior"].assign(diverging=flags)


def read_draws_by_age(given: xr.Dataset, name: str) -> xr.Dataset:
    """The known variables, with their dimensions in the order of `DIMS`, to the year after the last F.

    Every value is finite up to the last F. In the year after, a cell has a value in all draws or in none.
    Chains and draws are numbered from 1 in messages. `name` is that of the file.
    """
    if missing := [key for key in NEEDED if key not in given]:
        raise InputError(f"{name}: has no variable '{missing[0]}'. Draws by age need {', '.join(NEEDED)}.")
    draws = given[[key for key in (*NEEDED, *OPTIONAL) if key in given]].reset_coords(drop=True)
    samples = DIMS[:2] if "chain" in draws.dims else DIMS[1:2]
    for key, x in draws.items():
        needed = (*samples, *DIMS[2:]) if key in STATES else DIMS[2:] if key == "catch" else ()
        needed = needed or (*samples * bool({*x.dims} & {*samples}), *["age"] * (key not in OPTIONAL[2:]))
        if odd := [dim for dim in x.dims if dim not in DIMS] or [d for d in needed if d not in x.dims]:
            cause = "must not have" if odd[0] in x.dims else "needs"
            raise InputError(
                f"{name}: {key} is over ({', '.join(map(str, x.dims))}), and {cause} `{odd[0]}`."
            )
        if x.dtype.kind not in "fiub":
            raise InputError(f"{name}: {key} must hold numbers, and holds {x.dtype}.")
    labels = {dim: _whole_numbers(draws, dim, name) for dim in ("year", "age")}
    marked = str(draws["age"].values[labels["age"].argmax()]).endswith("+")
    draws = draws.drop_vars(list(draws.coords)).assign_coords(labels).sortby(["year", "age"])
    draws = draws.transpose(*DIMS, missing_dims="ignore").astype(float).drop_attrs()
    fished = draws["fishing"].notnull().any([*samples, "age"])
    if not fished.any():
        raise InputError(f"{name}: fishing has no values.")
    last = int(draws["year"][fished][-1])
    if draws["numbers"].sel(year=slice(last + 2, None)).notnull().any():
        raise InputError(
            f"{name}: fishing ends in {last}, so numbers must end in that year or in {last + 1}. Leave out "
            "the forecast."
        )
    draws = draws.reindex(year=np.arange(int(draws["year"][0]), last + 2))
    for key, x in draws.items():
        absent = (
            (x["year"] > last) & x.isnull().all(set(samples) & set(x.dims)) if "year" in x.dims else False
        )
        if (wrong := ~(abs(x) < np.inf) & np.logical_not(absent)).any():
            raise InputError(f"{name}: {key} is {first_cell(x, wrong)}; it must be a finite number.")
    if "diverging" in given:
        draws.attrs["divergences"] = int(given["diverging"].sum())
    return draws.assign_attrs(plus_group=int(marked))


def _whole_numbers(draws: xr.Dataset, dim: str, name: str) -> Any:
    """The years or the ages. The last age may be marked as a plus group, as in `10+`."""
    if dim not in draws.coords:
        raise InputError(f"{name}: `{dim}` needs a coordinate that gives each {dim}.")
    texts = [str(label).removesuffix("+").removesuffix(".0") for label in draws[dim].values]
    if wrong := [text for text in texts if not text.isdecimal()]:
        raise InputError(f"{name}: each {dim} must be a whole number, 0 or more, and one is '{wrong[0]}'.")
    labels = np.array(texts, dtype=int)
    if len(labels) < 3:
        raise InputError(f"{name}: needs three {dim}s or more, and has {len(labels)}.")
    ordered = np.sort(labels)
    for before, step in zip(ordered, np.diff(ordered), strict=False):
        if step != 1:
            cause = f"has no {dim} {before + 1}" if step else f"has the {dim} {before} twice"
            raise InputError(f"{name}: {cause}. The {dim}s must follow one another.")
    return labels


def first_cell(x: xr.DataArray, wrong: xr.DataArray) -> str:
    """The first value of `x` at which `wrong` holds, and its place. Chains and draws count from 1."""
    wrong = wrong.transpose(*x.dims)
    index = dict(zip(x.dims, np.unravel_index(wrong.values.argmax(), wrong.shape), strict=True))
    cell = x[index]
    places = [f"in {int(cell.year)}"] if "year" in index else []
    places += [f"at age {int(cell.age)}"] if "age" in index else []
    places += [f"in draw {index['draw'] + 1}"] if "draw" in index else []
    places += [f"of chain {index['chain'] + 1}"] if "chain" in index else []
    return " ".join([f"{float(cell):g}", *places])
