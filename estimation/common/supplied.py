"""Draws of a part that the user supplies in place of its fit, as the table that `data.draws` reads."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.checks import Check, checks_dataset
from gadus.core.draws import SAMPLES
from gadus.core.errors import InputError
from gadus.core.forms import Form
from gadus.core.parameters import Prior, Priors, prior_text
from gadus.core.types import Array
from gadus.estimation.sampling.convergence import Convergence

FEWEST_DRAWS, MOST_DRAWS, MOST_CHAINS = 20, 100_000, 64
DOUBTFUL, IMPOSSIBLE = 1.5, 10.0
"""Factors by which the draws may miss the data: for caution, and for refusal."""


def chains_and_draws(table: pd.DataFrame) -> tuple[int, int]:
    """Raises if the table's layout is wrong."""
    lengths = (
        table["chain"].value_counts(dropna=False).to_numpy() if "chain" in table else np.array([len(table)])
    )
    if len(set(lengths)) != 1 or not FEWEST_DRAWS <= lengths[0] <= MOST_DRAWS or len(lengths) > MOST_CHAINS:
        raise InputError(
            f"posterior: needs at most {MOST_CHAINS} chains of equal length, with {FEWEST_DRAWS} to "
            f"{MOST_DRAWS:,} draws each. Their lengths are: {', '.join(map(str, lengths[:8])) or 0}."
        )
    if len(repeated := table.columns[table.columns.duplicated()].difference([""])):
        raise InputError(f"posterior: has more than one column '{repeated[0]}'.")
    return len(lengths), int(lengths[0])


def by_chain(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values("chain", kind="stable") if "chain" in table else table


def column(table: pd.DataFrame, name: str, *, above: float = -np.inf, below: float = np.inf) -> Array:
    values = pd.to_numeric(table[name], errors="coerce").to_numpy(float)
    if len(bad := np.flatnonzero(~((above < values) & (values < below)))):
        bounds = {"above": above, "below": below}.items()
        text = " and".join(f" {word} {x:g}" for word, x in bounds if np.isfinite(x))
        raise InputError(
            f"posterior: '{name}' must be a number{text}, but is {table[name].iloc[bad[0]]} in "
            f"draw {bad[0] + 1}."
        )
    return values


def diverging(table: pd.DataFrame) -> Any:
    return column(table, "diverging") > 0 if "diverging" in table else np.zeros(len(table), bool)


def convergence_of(table: pd.DataFrame, values: Mapping[str, Array]) -> Convergence:
    """`values` are over (chain, draw, ...)."""
    return Convergence.of(dict(values), int(diverging(table).sum()), len(table))


@dataclass(frozen=True, eq=False)
class SuppliedPart:
    """The columns `<part>_<parameter>` of one form. A number in `given` takes the place of its column.

    `otherwise` has the values of the parameters that the draws may leave out.
    """

    part: str
    table: pd.DataFrame
    form: Form
    given: Priors
    otherwise: Priors
    more: Mapping[str, tuple[float, float]]
    """The parameters beside the form's, each with the bounds that it must lie between."""

    @cached_property
    def values(self) -> dict[str, Array]:
        """By their bare names, with the chains end to end. It raises all that is wrong with the table."""
        chains_and_draws(self.table)
        table, found = by_chain(self.table), {}
        bounds = {
            name: (0 if name in self.form.positive else -np.inf, np.inf) for name in self.form.parameters
        }
        for name, (above, below) in (bounds | dict(self.more)).items():
            header, fixed = f"{self.part}_{name}", {**self.otherwise, **self.given}.get(name)
            if header in table and name not in self.fixed:
                found[name] = column(table, header, above=above, below=below)
            elif fixed is None or isinstance(fixed, Prior):
                raise InputError(
                    f"posterior: has no '{header}', which the {self.form.name} form needs. Add it, fix it in "
                    f"[{self.part}], or state the draws' own [{self.part}] form."
                )
            else:
                found[name] = np.full(len(table), fixed)
        return found

    @property
    def fixed(self) -> dict[str, float]:
        return {name: value for name, value in self.given.items() if not isinstance(value, Prior)}

    @property
    def overruled(self) -> list[str]:
        """The columns that differ from the value which the study fixes."""
        headers = {f"{self.part}_{name}": value for name, value in self.fixed.items()}
        return [
            header
            for header, value in headers.items()
            if header in self.table
            and not np.allclose(pd.to_numeric(self.table[header], "coerce"), value, atol=0)
        ]

    def spread_over(self, shape: tuple[int, int], values: Array) -> Any:
        """Repeated or thinned evenly to the study's chains and draws."""
        size = shape[0] * shape[1]
        return values[np.arange(size) * len(values) // size].reshape(*shape, *values.shape[1:])

    def result(self, draws: Mapping[str, Array], checks: Iterable[Check] = ()) -> xr.DataTree:
        """A part's result, from its parameters over the study's (chain, draw)."""
        own = chains_and_draws(self.table)
        convergence = convergence_of(self.table, {name: x.reshape(own) for name, x in self.values.items()})
        finding = f"The {self.part} draws were supplied, so their priors were not checked."
        supplied = Check(
            f"Supplied draws ({self.part})", "warn", finding, "Check them where they were fitted.", "caution"
        )
        texts = {name: prior_text(self.fixed[name]) if name in self.fixed else "supplied" for name in draws}
        attrs = {
            "converged": int(convergence.converged),
            "priors": json.dumps({f"{self.part}_{name}": text for name, text in texts.items()}),
        }
        posterior = xr.Dataset({f"{self.part}_{name}": (SAMPLES, x) for name, x in draws.items()})
        groups = {
            "/": xr.Dataset(attrs=attrs),
            "posterior": posterior.assign_coords({dim: np.arange(posterior.sizes[dim]) for dim in SAMPLES}),
            "checks": checks_dataset([*convergence.checks(self.part), supplied, *checks]),
        }
        return xr.DataTree.from_dict(groups)

    def agreement(self, expected: Array, observed: Array, what: str) -> Check:
        """Sets what the draws expect, over (draw, observation), against the data."""
        ratio = float(np.median(expected / observed))
        finding = f"The supplied {self.part} draws give {ratio:.2g} times the {what} in the data."
        remedy = f"Check their units, and that [{self.part}] form is theirs."
        if not 1 / IMPOSSIBLE < ratio < IMPOSSIBLE:
            raise InputError(f"posterior: {finding} {remedy}")
        fine = 1 / DOUBTFUL < ratio < DOUBTFUL
        return Check(
            f"Supplied draws against the data ({self.part})",
            "pass" if fine else "warn",
            finding,
            remedy,
            "caution",
        )
