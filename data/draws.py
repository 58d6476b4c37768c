"""Posterior draws from any program, as a table with a row for each draw.

A scalar is one column. A vector has a column `name[label]` for each element. The columns `chain` and
`diverging` are optional.
"""

import io
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BeforeValidator

from gadus.core.errors import InputError
from gadus.data.cells import is_number, number
from gadus.data.formats.grid import load
from gadus.data.options import Options

_ALIASES = {".chain": "chain", "Chain": "chain", "divergent__": "diverging"}
_NUMBERED = re.compile(r"(biomass|catch)[._](\d+)\.?")
"""R and Stan write `biomass[3]` as `biomass.3.` or `biomass.3`."""


def read_draws(source: Any) -> pd.DataFrame:
    """From a netCDF file, a CSV file, a workbook or a DataFrame."""
    if not isinstance(source, Path):
        table = source
    elif source.suffix.lower() != ".nc":
        table = _from_cells(source)
    else:
        table = as_table(open_draws(source))
    names = [_ALIASES.get(str(name), str(name)) for name in table.columns]
    return table.set_axis([f"{m[1]}[{m[2]}]" if (m := _NUMBERED.fullmatch(n)) else n for n in names], axis=1)


def _draws(given: Any) -> Any:
    if isinstance(given, str | os.PathLike):
        return Path(given)
    return given if given is None or hasattr(given, "columns") else as_table(given)


DrawsKey = Annotated[Any, BeforeValidator(_draws)]
"""The type of a study's key that takes draws: it holds a path or a table."""


def variables_of(source: Any) -> set[str]:
    """The names of the variables in a file or in any set of draws."""
    if isinstance(source, Path) and source.suffix.lower() == ".nc":
        source = open_draws(source)
    if isinstance(source, Path) or hasattr(source, "columns"):
        return {name.partition("[")[0] for name in read_draws(source).columns}
    return set(map(str, source if isinstance(source, dict | xr.Dataset) else groups_of(source)["posterior"]))


def open_draws(path: Path) -> xr.DataTree:
    """From netCDF-4, or from the classic format that R's ncdf4 writes by default."""
    try:
        with path.open("rb") as file:
            classic = file.read(3) == b"CDF"
        if classic:
            return xr.DataTree(xr.load_dataset(path, engine="scipy"))
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            return tree.load()
    except (OSError, TypeError, ValueError) as error:
        cause = "cannot be read as a netCDF file of draws" if path.exists() else "no such file"
        raise InputError(f"{path}: {cause}.") from error


def netcdf_bytes(draws: xr.Dataset) -> bytes:
    """The draws as a file. Their attributes are left out, since netCDF cannot hold every kind."""
    buffer = io.BytesIO()
    draws.drop_attrs().drop_encoding().to_netcdf(buffer, engine="h5netcdf")
    return buffer.getvalue()


def as_table(draws: Any) -> pd.DataFrame:
    """From an InferenceData, a DataTree, a Dataset, or a dict of arrays whose first axis is the draws."""
    if isinstance(draws, dict):
        arrays = {name: np.asarray(values) for name, values in draws.items()}
        if (
            len({values.shape[:1] for values in arrays.values()}) != 1
            or min(map(np.ndim, arrays.values())) != 1
        ):
            raise InputError("each array needs the draws as its first axis, with the chains end to end.")
        draws = xr.Dataset(
            {name: (["draw", *(f"{name}_{i}" for i in range(1, x.ndim))], x) for name, x in arrays.items()}
        )
    groups = {"posterior": draws} if isinstance(draws, xr.Dataset) else groups_of(draws)
    posterior = groups["posterior"]
    if "draw" not in posterior.dims:
        raise InputError("the draws need a dimension `draw`, and may have one `chain`.")
    posterior = (
        posterior
        if "chain" in posterior.dims
        else posterior.drop_vars("chain", errors="ignore").expand_dims("chain")
    )
    columns: dict[str, Any] = {
        "chain": np.repeat(np.arange(posterior.sizes["chain"]), posterior.sizes["draw"])
    }
    # PyMC keeps a parameter that is fixed, by `pm.Data` or by `pm.do`, among its constant data.
    columns |= {str(name): x.item() for name, x in groups.get("constant_data", {}).items() if x.ndim == 0}
    for name, x in posterior.data_vars.items():
        if {"chain", "draw"} <= set(x.dims) and x.ndim <= 3:
            x = x.transpose("chain", "draw", ...)
            labels = [f"{name}[{label}]" for label in x[x.dims[2]].values] if x.ndim == 3 else [str(name)]
            columns |= dict(zip(labels, x.values.reshape(len(columns["chain"]), len(labels)).T, strict=True))
    if "diverging" in groups.get("sample_stats", {}):
        columns["diverging"] = groups["sample_stats"]["diverging"].values.ravel().astype(int)
    return pd.DataFrame(columns)


def groups_of(draws: Any) -> dict[str, xr.Dataset]:
    if isinstance(draws, xr.DataTree):
        children = {name: node.to_dataset() for name, node in draws.children.items()}
        return {"posterior": draws.to_dataset()} | children
    if isinstance(draws, Mapping) and "posterior" in draws:
        return dict(draws)
    raise InputError(
        f"expected a file, an InferenceData, a Dataset or a DataFrame; got {type(draws).__name__}."
    )


def _from_cells(path: Path) -> pd.DataFrame:
    """A cell that is not a number becomes NaN, which is an error only in a column that is used."""
    rows = [row for row in load(path, Options())[0].rows if not str(row[0]).startswith("#")]
    if len(rows) < 2:
        raise InputError(f"{path.name}: needs a row of names, and then a row for each draw.")
    header, *body = rows
    header = [""] * (len(body[0]) - len(header)) + header  # R leaves its column of row names without a name
    mark = "," if any(number(cell) is None and is_number(cell) for cell in body[0]) else "."
    values = [[number(cell, mark) for cell in row] for row in body]
    return pd.DataFrame(values, dtype=float).reindex(columns=range(len(header))).set_axis(header, axis=1)
