"""The sections of a report on one stock in a biomass model."""

from collections.abc import Mapping

import xarray as xr

from gadus.reports.biomass.diagnostics import diagnostic_blocks
from gadus.reports.biomass.growth import history_section, standard_graphs
from gadus.reports.blocks import SHEET, Block, Section
from gadus.reports.common.feedback import cost_of_uncertainty, feedback_section
from gadus.reports.common.outline import DIAGNOSTICS, UNCERTAINTY
from gadus.reports.common.past import past_section
from gadus.reports.common.reference_points import biomass_points, reference_table
from gadus.reports.common.rule_figures import advised_figure
from gadus.reports.common.status import has_history, kobe_figure, median_history, status_section
from gadus.reports.parts.sections import part_sections


def _sheet(stages: Mapping[str, xr.DataTree]) -> Section:
    fit, evaluation, blocks = stages["fit"], stages.get("evaluation"), list[Block]()
    if has_history(fit):
        blocks += [*standard_graphs(fit, evaluation), kobe_figure(fit)]
    elif evaluation is not None:
        blocks.append(advised_figure(evaluation))
    if "posterior" in fit.children and "msy" in fit["posterior"]:
        blocks.append(reference_table(biomass_points(stages)))
    return Section(SHEET, blocks)


def biomass_sections(stages: Mapping[str, xr.DataTree]) -> list[Section]:
    fit = stages["fit"]
    sections = (
        [history_section(fit), Section(DIAGNOSTICS, diagnostic_blocks(fit))] if has_history(fit) else []
    )
    sections += [_sheet(stages), status_section(fit)]
    sections += part_sections(fit)
    if "policy" in stages:
        growth = fit["production"].dataset["growth"].sel(quantile=0.5)
        history = median_history(fit) if has_history(fit) else None
        sections += [feedback_section(stages, growth, history), past_section(stages, history)]
    if "evaluation" in stages:
        sections.append(Section(UNCERTAINTY, cost_of_uncertainty(stages["evaluation"])))
    return sections
