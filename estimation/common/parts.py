"""The result of one part of a study, such as recruitment or demand. Every part's has the same layout.

- `posterior` has its draws over (chain, draw), named `<part>_<parameter>`.
- A part that was fitted also has `sample_stats`, `<part>_influence`, `<part>_ranks` and groups of its own.
- `checks` has those on convergence and on the priors, and then the part's own.
- The root has the attributes `converged` (0 or 1) and `priors`, which is JSON of each prior as text.
"""

import json
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gadus.core.checks import Check, Verdict, checks_dataset, read_checks
from gadus.core.draws import SAMPLES
from gadus.core.noise import Noise
from gadus.core.parameters import Prior, Priors, prior_text
from gadus.core.types import Array
from gadus.estimation.common.influence import influence, main_log_prior, prior_checks
from gadus.estimation.common.priors import given_draws

Labels = Mapping[str, tuple[str, str]]
"""The long name and the units of variables."""


def fitted_part(
    part: str,
    run: xr.DataTree,
    posterior: xr.Dataset,
    priors: Priors,
    *,
    labels: Labels | None = None,
    checks: Iterable[Check] = (),
    groups: Mapping[str, xr.Dataset] | None = None,
    moved: Mapping[str, xr.Dataset] | None = None,
    texts: Mapping[str, str] | None = None,
    minor: Collection[str] = (),
    verdict: Verdict = "accept",
) -> xr.DataTree:
    """The result of a part that was fitted. `run` is what the sampler gave.

    `moved` and `texts` replace the influence and the texts that follow from `priors`, for a part whose priors
    are not on the parameters that it reports. `minor` and `verdict` are those of `prior_checks`.
    """
    if moved is None:
        moved = influence(part, priors, posterior) | main_log_prior(part, priors, posterior)
    all_checks = [
        *read_checks(run),
        *prior_checks(part, moved[f"{part}_influence"], minor=minor, verdict=verdict),
        *checks,
    ]
    texts = {name: prior_text(prior) for name, prior in priors.items()} if texts is None else texts
    return xr.DataTree.from_dict(
        {
            "/": xr.Dataset(attrs=run.attrs | {"priors": json.dumps(texts), f"{part}_fitted": 1}),
            "posterior": _labelled(posterior, labels),
            "sample_stats": run["sample_stats"].to_dataset(),
            "checks": checks_dataset(all_checks),
            **moved,
            **(groups or {}),
        }
    )


def given_part(draws: xr.Dataset, priors: Priors, labels: Labels | None = None) -> xr.DataTree:
    """The result of a part that has no data, from draws of its parameters as they were given."""
    texts = {name: prior_text(p) + "; not fitted" * isinstance(p, Prior) for name, p in priors.items()}
    root = xr.Dataset(attrs={"converged": 1, "priors": json.dumps(texts)})
    return xr.DataTree.from_dict({"/": root, "posterior": _labelled(draws, labels)})


def drawn(priors: Priors, shape: tuple[int, int], seed: int) -> xr.DataTree:
    """A `given_part` whose parameters are independent."""
    return given_part(given_draws(priors, shape, Noise(seed, "given")), priors)


def pooled(datasets: list[xr.Dataset], weights: Array, seed: int, *, label: str | None = None) -> xr.Dataset:
    """The forms' draws as one set of the same size, in which each form has its weight's share.

    A parameter is NaN in the draws of a form that lacks it. The variable `label` gives each draw's place in
    the list. The same weights, size and seed choose the same form for each draw.
    """
    draws = datasets[0]
    shape = draws.sizes["chain"], draws.sizes["draw"]
    places = (np.random.default_rng(seed).permutation(np.prod(shape)) + 0.5) / np.prod(shape)
    chosen = np.searchsorted(np.cumsum(weights)[:-1], places).reshape(shape)
    form = xr.DataArray(chosen.astype("int32"), dims=SAMPLES)
    if len(datasets) > 1:
        stacked = xr.concat(
            datasets, "form", data_vars="all", coords="minimal", compat="override", join="exact"
        )
        draws = stacked.isel(form=form)
    return draws.assign({label: form}) if label else draws


def form_draws(fit: xr.DataTree, part: str) -> dict[str, Any]:
    """For each of the forms of "growth" or "recruitment", which draws are of it. Empty if none are listed."""
    if (places := fit["posterior"].dataset.get(f"{part}_form")) is None:
        return {}
    if part == "growth":
        names = json.loads(fit.attrs["growth_forms"])
    else:
        names = fit[part].dataset["form"].values.tolist() if part in fit.children else []
    return {name: places.values == place for place, name in enumerate(names)}


def for_one_stock(result: xr.DataTree, part: str, role: str, title: str) -> xr.DataTree:
    """A part's result in a study of several stocks: each `<part>_…` becomes `<role>_<part>_…`.

    Its checks name the stock by its `title`.
    """

    def renamed(name: Any) -> str:
        return f"{role}_{name}" if f"{name}_".startswith(f"{part}_") else str(name)

    groups = {}
    for name, node in result.children.items():
        group = node.to_dataset()
        groups[renamed(name)] = group.rename({old: renamed(old) for old in (*group.variables, *group.dims)})
    groups["checks"] = checks_dataset(
        replace(
            check,
            name=f"{check.name.removesuffix(f' ({part})')} ({role} {part})",
            finding=f"For {title}: {check.finding}",
            remedy=check.remedy.replace(f"[{part}", f"[{role}.{part}"),
        )
        for check in read_checks(result)
    )
    attrs = {renamed(key): value for key, value in result.attrs.items()}
    attrs["priors"] = json.dumps({renamed(key): text for key, text in json.loads(attrs["priors"]).items()})
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})


def described(variables: Mapping[str, tuple[Any, ...]], coords: Any = None) -> xr.Dataset:
    """A dataset from variables given as (dims, values, long name), or (dims, values, long name, units)."""
    labelled = {
        name: (dims, values, dict(zip(("long_name", "units"), about, strict=False)))
        for name, (dims, values, *about) in variables.items()
    }
    return xr.Dataset(labelled, coords)


def _labelled(posterior: xr.Dataset, labels: Labels | None) -> xr.Dataset:
    posterior = posterior.copy()
    for name in posterior.data_vars if labels is not None else ():
        long_name, units = (labels or {}).get(str(name), (str(name).replace("_", " "), "1"))
        posterior[name].attrs = {"long_name": long_name, "units": units}
    return posterior
