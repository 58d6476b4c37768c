"""Hand the draws in a study's `posterior` to the parts that they are of."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gadus.core.errors import InputError
from gadus.data.errors import Caveat, DataError

PARTS = ("recruitment", "demand", "cost")
_OF_THE_STOCK = {"r", "K", "biomass", "numbers", "fishing"}


def hand_out_draws(given: dict[str, Any], folder: Path) -> list[str]:
    """Move them into the parts' own `posterior` keys, in place. It gives remarks on any that are unused."""
    draws, remarks = given.get("posterior"), list[str]()
    names = _variables(folder / Path(draws).expanduser() if isinstance(draws, str | os.PathLike) else draws)
    found = [part for part in PARTS if any(name.startswith(f"{part}_") for name in names)]
    if found and not names & _OF_THE_STOCK:
        del given["posterior"]
    for part in found:
        table = given.get(part)
        if table is None and "posterior" in given:
            remarks.append(Caveat(f"The draws of {part} are not used, as the study has no [{part}] table."))
        elif table is None or isinstance(table, Mapping):
            given[part] = {"posterior": draws, **(table or {})}
    return remarks


def _variables(draws: Any) -> set[str]:
    """Empty if they cannot be read. The part that reads them then says why."""
    if draws is None:
        return set()
    from gadus.data.draws import variables_of

    try:
        return variables_of(draws)
    except (InputError, DataError):
        return set()
