"""What the section on any fitted part can show: its findings, and what its data told."""

import pandas as pd
import xarray as xr

from gadus.core.checks import read_checks
from gadus.reports.blocks import Block, Table
from gadus.reports.common.parameters import parameter_words


def influence_table(fit: xr.DataTree, part: str) -> Table:
    moved = fit[f"{part}_influence"].to_dataset()
    columns = {
        "Parameter": moved[f"{part}_parameter"].values,
        "Posterior sd / prior sd": moved["sd_ratio"].values,
        "Shift, in prior sds": moved["shift"].values,
    }
    caption = (
        "How much the data told. A ratio near 1 with no shift means that the posterior repeats the prior."
    )
    words = {"Parameter": parameter_words(fit, columns["Parameter"])}
    return Table(f"{part}-priors", pd.DataFrame(columns), caption, folded=True, words=words)


def findings(fit: xr.DataTree, part: str) -> list[Block]:
    """The findings that a part marked for its section."""
    return [check.finding for check in read_checks(fit) if check.section == part]
