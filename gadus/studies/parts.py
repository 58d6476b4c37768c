"""The parts of a study, such as growth and demand. Each is fitted if it has data, and else drawn as given.

Draws that the study supplies for a part take the place of either.

A kind of study lists its parts as subclasses of `StudyPart`. The functions here then read them, fit them,
join their results and hand out their PyMC models. `estimation.common.parts` gives a part's result its checks,
and `reports.parts.sections` gives it a section in the report.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import xarray as xr

from gadus.core.checks import checks_dataset, read_checks
from gadus.core.errors import InputError, unknown
from gadus.core.parameters import Part, Prior
from gadus.core.progress import Progress, silent
from gadus.data.draws import read_draws
from gadus.data.errors import Caveat
from gadus.data.read import Table
from gadus.pipeline.kind import Inputs, Job, Study
from gadus.policy.compute import parallel
from gadus.studies.money import check_together, one_currency

if TYPE_CHECKING:
    from gadus.estimation.common.evidence import Evidence

_JOINED = ("posterior", "prior", "log_prior")


class StudyPart:
    """One part of one study. `tables` are the study's data, and `earlier` the results of earlier parts."""

    name: ClassVar[str]
    """The study's table for this part, and the prefix of its parameters."""
    needs: ClassVar[tuple[str, ...]] = ()
    """The earlier parts whose draws its model reads."""

    def __init__(self, study: Any, tables: Mapping[str, Any], progress: Progress = silent) -> None:
        self.study, self.tables = study, tables
        self.settings: Any = getattr(study, self.name, None)
        self.earlier: Mapping[str, xr.DataTree] = {}
        self.run: dict[str, Any] = {"seed": study.seed, "cores": parallel.cores(), "progress": progress}
        """The keywords that every fit takes."""

    @property
    def present(self) -> bool:
        return self.settings is not None

    @property
    def has_data(self) -> bool:
        return self.name in self.tables

    @property
    def shape(self) -> tuple[int, int]:
        """The chains and draws of the first part, with which all others are paired."""
        for first in self.earlier.values():
            return first["posterior"].sizes["chain"], first["posterior"].sizes["draw"]
        return self.study.fit.chains, self.study.fit.draws

    @property
    def form_names(self) -> list[str]:
        return [form.name for form in getattr(self.settings, "forms", ())]

    @property
    def draws_key(self) -> str:
        """The name of its supplied draws among the `tables`."""
        return f"{self.name}_posterior"

    @property
    def is_supplied(self) -> bool:
        return self.draws_key in self.tables

    def read(self, stock: Table | None) -> Inputs:
        """The part's own tables and remarks. It raises all that can be found without sampling."""
        return Inputs()

    def fit(self) -> xr.DataTree:
        raise NotImplementedError

    def draw(self) -> xr.DataTree:
        """The result where there are no data."""
        raise NotImplementedError

    def supplied(self) -> Any:
        """Its supplied draws, as a `SuppliedPart`."""
        raise NotImplementedError

    def take(self) -> xr.DataTree:
        """The result from supplied draws."""
        raise NotImplementedError

    def estimates(self, result: xr.DataTree) -> Mapping[str, Any]:
        """The tables that later parts take from this part's result, in place of any that were read."""
        return {}

    def evidence(self, form: int) -> "Evidence":
        """Of the form at this place in the part's list."""
        raise InputError(f"{self.name} has no checks in ArviZ. gadus.pymc_model gives its model.")

    def model(self) -> Any:
        """A `pm.Model` with the density that `fit` samples, for the first form."""
        return self.evidence(0).model()


Parts = Sequence[type[StudyPart]]


def read_parts(parts: Parts, study: Any, inputs: Inputs, stock: Table | None = None) -> Inputs:
    """`inputs`, with each part's tables and remarks added."""
    for kind in parts:
        if (part := kind(study, inputs.tables)).present:
            own = _with_draws(part, stock)
            inputs = replace(
                inputs,
                tables={**inputs.tables, **own.tables},
                remarks=inputs.remarks + own.remarks,
                money=one_currency(inputs.money, own.money),
                accounts={**inputs.accounts, **own.accounts},
            )
    for name, cost in inputs.accounts.items():
        if name.endswith("cost") and (price := inputs.accounts.get(f"{name.removesuffix('cost')}demand")):
            check_together(price, cost)
    return inputs


def _with_draws(part: StudyPart, stock: Table | None) -> Inputs:
    """What the part reads, with any draws in its key `posterior`."""
    if (source := getattr(part.settings, "posterior", None)) is None:
        return part.read(stock)
    draws = read_draws(source)
    part.tables = {**part.tables, part.draws_key: draws}
    own = part.read(stock)
    part.tables = {**part.tables, **own.tables}
    supplied, title = part.supplied(), part.name.replace("_", " ").capitalize()
    remarks = [
        f"{title} is not fitted here: {len(next(iter(supplied.values.values()))):,} draws were supplied."
    ]
    remarks += [
        Caveat(f"The draws of {name} are not used, as the study fixes it.") for name in supplied.overruled
    ]
    return replace(own, tables={**own.tables, part.draws_key: draws}, remarks=(*own.remarks, *remarks))


def fit_parts(parts: Parts, job: Job[Study]) -> xr.DataTree:
    """One tree with the results of all the parts that the study has."""
    return merge_fits(_results(parts, job)[0])


def fitted_parts(parts: Parts, job: Job[Study], fit: xr.DataTree | None = None) -> dict[str, StudyPart]:
    """The parts that have data. With the study's `fit`, each has the results of those before it."""
    found: dict[str, StudyPart] = {}
    tables, earlier = job.inputs.tables, dict[str, xr.DataTree]()
    for kind in parts:
        if (part := kind(job.study, tables, job.progress)).present:
            part.earlier = dict(earlier)
            found |= {part.name: part} if part.has_data else {}
            if fit is not None:
                earlier[part.name], tables = fit, {**tables, **part.estimates(fit)}
    return found


def part_model(parts: Parts, job: Job[Study], name: str | None) -> Any:
    """The `pm.Model` of a part, by default the first. Any part that it needs is fitted first."""
    if not (fitted := fitted_parts(parts, job)):
        raise InputError("a study without data has no model to fit.")
    if (name := name or next(iter(fitted))) not in fitted:
        raise unknown("fitted part", name, fitted)
    part = fitted[name]
    part.earlier, part.tables = _results([kind for kind in parts if kind.name in part.needs], job)
    return part.model()


def _results(parts: Parts, job: Job[Study]) -> tuple[dict[str, xr.DataTree], Mapping[str, Any]]:
    """Each part's result, and the study's tables with the parts' estimates."""
    results: dict[str, xr.DataTree] = {}
    tables = job.inputs.tables
    for kind in parts:
        if (part := kind(job.study, tables, job.progress)).present:
            part.earlier = results
            results[part.name] = (
                part.take() if part.is_supplied else part.fit() if part.has_data else part.draw()
            )
            tables = {**tables, **part.estimates(results[part.name])}
    return results, tables


def given_parameters(name: str, part: Part, *, prefix: str) -> dict[str, float | Prior]:
    """Every parameter of a part that has no data to be fitted to."""
    if len(part.forms) > 1:
        raise InputError(f"[{name}] has no data by which to weigh several forms. Choose one.")
    form = part.forms[0]
    values = form.defaults | part.given
    if missing := [key for key in form.parameters if key not in values]:
        raise InputError(
            f"[{name}] has no data to be fitted to, so it needs a value or a prior for {', '.join(missing)}."
        )
    return {prefix + key: values[key] for key in form.parameters}


def merge_fits(fits: Mapping[str, xr.DataTree]) -> xr.DataTree:
    """One tree from the parts' trees, which are paired by (chain, draw).

    `posterior`, `prior`, `log_prior`, `checks`, `priors` and `resolved` are joined. A group whose name an
    earlier part has taken gets its own part as a prefix. The whole has converged only if every part has.
    """
    groups: dict[str, xr.Dataset] = {}
    attrs: dict[Any, Any] = {}
    for part, fit in fits.items():
        for name, node in fit.children.items():
            group = node.to_dataset()
            same_draws = name in groups and all(
                groups[name].sizes.get(d) == group.sizes.get(d) for d in ("chain", "draw")
            )
            if name in _JOINED and same_draws:
                groups[name] = xr.merge(
                    [groups[name], group], join="exact", compat="no_conflicts", combine_attrs="override"
                )
            elif name != "checks":
                groups[f"{part}_{name}" if name in groups else name] = group
        attrs = fit.attrs | attrs
    for key in ("priors", "resolved"):
        attrs[key] = json.dumps(
            {k: v for fit in fits.values() for k, v in json.loads(fit.attrs.get(key, "{}")).items()}
        )
    attrs["converged"] = min(int(fit.attrs.get("converged", 1)) for fit in fits.values())
    groups["checks"] = checks_dataset(check for fit in fits.values() for check in read_checks(fit))
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})
