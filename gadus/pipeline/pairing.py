"""Keep the draws of the fit and those of the cubes from being paired wrongly.

In the fit, `draw` counts within a chain. In the cubes it counts through the chains. xarray would match the
two by their labels, so the fit's has none: arrays of the two then differ in length, and xarray raises.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from xarray.indexes import PandasIndex

from gadus.core.draws import flat
from gadus.core.errors import InputError

_RULE_DIMENSIONS = ("variant", "policy", "strategy")


def _by_chain(tree: xr.DataTree) -> list[xr.DataTree]:
    return [node for node in tree.subtree if {"chain", "draw"} <= set(node.dims)]


def unlabel_draws(tree: xr.DataTree) -> None:
    for node in _by_chain(tree):
        node.dataset = node.to_dataset(inherit=False).drop_vars("draw", errors="ignore")


class WithinChain(PandasIndex):
    """The labels of draws within a chain. xarray refuses to align them with any other kind of label."""


def guarded(tree: xr.DataTree, stages: Mapping[str, xr.DataTree]) -> xr.DataTree:
    """The fit or the reference stage, in a form that cannot be paired with a cube of the same length."""
    lengths = {stages[name].sizes.get("draw") for name in ("policy", "evaluation") if name in stages}
    posterior = stages["fit"].children.get("posterior", tree)
    if posterior.sizes.get("chain", 1) == 1 or posterior.sizes["draw"] not in lengths:
        return tree
    tree = tree.copy()
    for node in _by_chain(tree):
        group = node.to_dataset(inherit=False).assign_coords(draw=np.arange(node.sizes["draw"]))
        node.dataset = group.drop_indexes("draw").set_xindex("draw", WithinChain)
    return tree


def draws_of_the_cubes(stages: Mapping[str, xr.DataTree]) -> xr.Dataset:
    """The posterior and the reference points in use, on the `draw` of the last stage."""
    draws, points = flat(stages["fit"]["posterior"].to_dataset()), stages["reference"].to_dataset()
    if by_draw := [name for name, values in points.items() if "draw" in values.dims]:
        draws = draws.assign(flat(points[by_draw]))
    cube = stages.get("evaluation", stages.get("policy"))
    if cube is None:
        return draws
    labels = cube.dataset["draw"].values
    if "posterior_draw" in cube.coords:
        return draws.isel(draw=cube["posterior_draw"].values).assign_coords(draw=labels)
    if "evaluation" in stages and draws.sizes["draw"] == 1:
        return draws.isel(draw=0 * labels).assign_coords(draw=labels)
    if "evaluation" in stages and np.array_equal(labels, np.arange(len(labels))):
        raise InputError("this result does not record which draws its simulations repeat. Run it again.")
    return draws.sel(draw=labels)


def own_group(tree: xr.DataTree, name: str) -> xr.Dataset:
    """A group with the labels of its own dimensions alone, and with its rules along `rule`."""
    group = tree.children[name].to_dataset(inherit=False)
    shared = {
        dim: tree[str(dim)].values for dim in group.dims if dim not in group.coords and dim in tree.coords
    }
    return group.assign_coords(shared).rename({dim: "rule" for dim in _RULE_DIMENSIONS if dim in group.dims})
