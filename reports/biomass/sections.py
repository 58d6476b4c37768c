"""The sections of a report on one stock in a biomass model."""

from collections.abc import Mapping

import xarray as xr

from gadus.core.stock_draws import has_history
from gadus.reports.biomass.diagnostics import diagnostic_blocks
from gadus.reports.biomass.growth import BiomassSheet, history_section
from gadus.reports.blocks import Section
from gadus.reports.common.feedback import feedback_section
from gadus.reports.common.outline import DIAGNOSTICS
from gadus.reports.common.past import past_section
from gadus.reports.common.status import median_history, status_section
from gadus.reports.parts.sections import part_sections


def biomass_sections(stages: Mapping[str, xr.DataTree]) -> list[Section]:
    fit = stages["fit"]
    sections = (
        [history_section(stages), Section(DIAGNOSTICS, diagnostic_blocks(fit))] if has_history(fit) else []
    )
    sections += [BiomassSheet(stages).section(), status_section(fit)]
    sections += part_sections(fit)
    if "policy" in stages:
        growth = fit["production"].dataset["growth"].sel(quantile=0.5)
        history = median_history(fit) if has_history(fit) else None
        sections += [feedback_section(stages, growth, history), past_section(stages, history)]
    return sections
