"""The figures behind the verdict on a fit of two stocks."""

from functools import partial

import xarray as xr
from matplotlib.axes import Axes

from gadus.core.draws import series_title
from gadus.models.two_stock import ROLES
from gadus.reports.blocks import Block, Figure
from gadus.reports.common.diagnostics import PEELS, RESIDUALS, peel_panels, residual_panel
from gadus.reports.style import short
from gadus.reports.two_stock.figures import name_of


def _series(fit: xr.DataTree) -> list[tuple[str, str]]:
    """The role and the name of each series."""
    seen = fit["residuals"].to_dataset()
    return list(dict.fromkeys(zip(seen["role"].values.tolist(), seen["series"].values.tolist(), strict=True)))


def residuals(fit: xr.DataTree, axes: list[Axes]) -> None:
    seen = fit["residuals"].to_dataset()
    for ax, (role, series) in zip(axes, _series(fit), strict=True):
        own = seen.isel(observation=(seen["role"].values == role) & (seen["series"].values == series))
        title = short(f"{name_of(fit, role)}: {series_title(series)}", 28)
        residual_panel(ax, own, title, float(own["runs_p"][0]))


def retrospective(fit: xr.DataTree, role: str, axes: list[Axes]) -> None:
    peel_panels(axes, fit[f"{role}_retrospective"].to_dataset(), fit.attrs.get("unit", ""))


def diagnostic_blocks(fit: xr.DataTree) -> list[Block]:
    blocks: list[Block] = []
    if "residuals" in fit.children:
        alt = "Residuals of each series of both stocks by year"
        blocks.append(Figure("residuals", partial(residuals, fit), RESIDUALS, alt, len(_series(fit))))
    for role in (role for role in reversed(ROLES) if f"{role}_retrospective" in fit.children):
        name = name_of(fit, role)
        alt = f"The history of {name} as estimated with each of the last years left out"
        draw = partial(retrospective, fit, role)
        blocks.append(Figure(f"{role}-retrospective", draw, f"For {name}. {PEELS}", alt, 4))
    return blocks
