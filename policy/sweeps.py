"""Dimensions that a user names, by giving a list of values for a parameter.

Such a dimension is in the root of a result, and xarray passes it down to every group. So it cannot have the
name of a variable of the root, of a group, or of a group's dimension, and it then gets a number: `year_2`.
It can have the name of a group's variable, which it then hides. `without_sweeps` shows those variables again.
"""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence

import xarray as xr

SWEPT = "swept"
"""The attribute of the root that lists these dimensions, as JSON."""


def candidate_names(name: str) -> Iterator[str]:
    """The names that a parameter's dimension can have, in order of preference."""
    yield name
    yield from (f"{name}_{number}" for number in itertools.count(2))


def names_in_use(root: xr.Dataset, groups: Mapping[str, xr.Dataset]) -> set[str]:
    """The names that a new dimension of the root cannot have."""
    inner = (name for group in groups.values() for name in (*group.dims, *group.coords))
    return {str(name) for name in (*root.variables, *root.dims, *groups, *inner)}


def with_sweeps(root: xr.Dataset, swept: Sequence[str], groups: Mapping[str, xr.Dataset]) -> xr.DataTree:
    """A result whose root has the dimensions `swept`."""
    return xr.DataTree.from_dict({"/": root.assign_attrs({SWEPT: json.dumps(list(swept))}), **groups})


def without_sweeps(result: xr.DataTree) -> xr.DataTree:
    """The result without the swept dimensions and the variables over them, for summaries and reports."""
    if not (swept := json.loads(result.attrs.get(SWEPT, "[]"))):
        return result
    groups = {name: group.to_dataset(inherit=False) for name, group in result.children.items()}
    return with_sweeps(result.to_dataset().drop_dims(swept), [], groups)
