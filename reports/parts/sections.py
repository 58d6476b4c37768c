"""A section for each part that was fitted, in any kind of study."""

import xarray as xr

from gadus.reports.blocks import Section
from gadus.reports.parts import economics, recruitment, recursive
from gadus.reports.parts.common import findings, influence_table

WITH_FIGURES = {
    "growth",
    "assessment",
    "recruitment",
    "weight",
    "prey",
    "bycatch",
    "recursive",
}
"""The parts that have a section of their own, as demand and cost do. Any other gets a plain one."""


def part_sections(fit: xr.DataTree) -> list[Section]:
    sections = [section for module in (recruitment, economics, recursive) for section in module.sections(fit)]
    for part in (name.removesuffix("_influence") for name in fit.children if name.endswith("_influence")):
        if part not in (*WITH_FIGURES, *economics.fitted_parts(fit)):
            title = part.replace("_", " ").capitalize()
            sections.append(Section(title, [*findings(fit, part), influence_table(fit, part)]))
    return sections
