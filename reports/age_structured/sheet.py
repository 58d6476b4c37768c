"""The advice sheet of a stock by age: its standard graphs, its reference points, and any other species."""

import json
import tomllib
from collections.abc import Mapping
from functools import partial

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from gadus.reports.age_structured.diagnostics import quantity_labels
from gadus.reports.age_structured.paths import SAMPLE_PATHS, future_fans, future_labels
from gadus.reports.blocks import SHEET, Block, Figure, Section, Stages, Table
from gadus.reports.common.reference_points import Point, blim_basis, economic_points, reference_table
from gadus.reports.common.rule_figures import advised_figure
from gadus.reports.common.status import mark_advice
from gadus.reports.intervals import interval_frames
from gadus.reports.numbers import amount
from gadus.reports.style import (
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    band,
    legend,
    panels,
    styled,
    with_unit,
    year_axis,
)

ICES_POINTS = {
    "blim": ("Blim", "The spawning stock below which recruitment may be impaired"),
    "bpa": ("Bpa", "An estimate above this leaves under 5% chance that the stock is below Blim"),
    "btrigger": ("Btrigger", "Below this, ICES's rule lowers F. It is set at Bpa"),
    "fmsy": ("Fmsy", "The median, over the draws, of the F that gives the largest steady catch"),
    "fp05": ("Fp05", "The F at which that rule's long-run risk is 5%, or the fleet's highest F"),
}


def _ices_points(stages: Stages) -> dict[str, float]:
    """Results of format 1 have Blim alone."""
    points = {"fmsy": float(stages["fit"]["posterior"]["fmsy"].median())}
    if "evaluation" not in stages:
        return points
    if "reference_points" not in stages["evaluation"].attrs:
        return {"blim": stages["evaluation"]["fans"].attrs["blim"]} | points
    return json.loads(stages["evaluation"].attrs["reference_points"])


@styled
def standard_graphs(stages: Stages, axes: list[Axes] | None = None) -> list[Axes]:
    """Another assessment's estimates have no draws, and so no bands."""
    axes, fit, posterior = axes or panels(4), stages["fit"], stages["fit"]["posterior"].to_dataset()
    history = fit["history"].to_dataset()
    fished = history.dropna("year", subset=["catch"])
    catch, recruits, fishing, ssb = axes
    landed = fished.get("landings", fished.catch)
    catch.bar(
        fished.year, landed, color=GREY, alpha=0.6, label="Landings" if "landings" in fished else "Catch"
    )
    if "landings" in fished:
        catch.bar(fished.year, fished.catch - landed, bottom=landed, color=ORANGE, label="Discards")
    if "at_age" in fit.children:
        fitted = fit["at_age"]["fitted_total"].sel(quantile=0.5, year=fished.year)
        catch.plot(fished.year, fitted, color=INK, linewidth=1, label="Fitted catch")
    mark_advice(catch, stages.get("evaluation"))
    catch.set_ylabel(with_unit("Catch", fit.attrs["unit"]))
    for ax, (name, label) in zip((ssb, fishing, recruits), quantity_labels(fit).items(), strict=True):
        if name in posterior:
            draws = posterior[name].sel(year=fished.year) if name == "fbar" else posterior[name]
            band(ax, draws.year, draws, label="Median")
        else:
            ax.plot(history.year, history["fishing" if name == "fbar" else name], label="As given")
        ax.set_ylabel(label)
    points = _ices_points(stages) | {"bmsy": float(posterior["bmsy"].median())}
    lines = {
        "Blim": (ssb, RED, ":"),
        "Bpa": (ssb, ORANGE, "-."),
        "Bmsy": (ssb, GREEN, "--"),
        "Fmsy": (fishing, GREEN, "--"),
        "Fp05": (fishing, RED, ":"),
    }
    for name, (ax, colour, style) in lines.items():
        if (level := points.get(name.lower())) is not None and level < 2 * ax.dataLim.y1:
            ax.axhline(level, color=colour, linestyle=style, linewidth=1.3, label=name)
    for ax in axes:
        ax.set_ylim(0, 1.05 * ax.dataLim.y1)
        year_axis(ax)
        legend(ax, columns=4)
    return axes


def _points(stages: Stages) -> list[Point]:
    posterior, unit, ices = (
        stages["fit"]["posterior"].to_dataset(),
        stages["fit"].attrs["unit"],
        _ices_points(stages),
    )
    points = [
        Point("MSY", posterior["msy"], unit, "The largest catch that can be taken every year"),
        Point("Bmsy", posterior["bmsy"], unit, "The spawning stock that gives MSY"),
        Point("Fmsy", posterior["fmsy"], "a year", "The fishing mortality that gives MSY"),
        Point(
            "F0.1", posterior["f01"], "a year", "Where yield per recruit rises a tenth as fast as at F = 0"
        ),
    ]
    if "fp05" in ices:
        meaning = "Where ICES's rule has a long-run risk of 5%, or the fleet's highest F"
        points.append(Point("Fp05", ices["fp05"], "a year", meaning))
    if "blim" in ices:
        meaning = f"The safe limit of the spawning stock: {blim_basis(stages['evaluation'])}"
        points.append(Point("Blim", ices["blim"], unit, meaning))
    if "bpa" in ices:
        meaning = "Blim with a margin for error. Below it, ICES's rule lowers F"
        points.append(Point("Bpa, Btrigger", ices["bpa"], unit, meaning))
    return points + economic_points(stages["fit"])


def _other_species(evaluation: xr.DataTree, species: Mapping[str, str]) -> list[Block]:
    facts, labels = evaluation.attrs, future_labels(evaluation, species)
    labels = {f"{part}_catch": labels[f"{part}_catch"] for part in species}
    caption = f"The other species' catches if the advice is followed. {SAMPLE_PATHS}"
    alt = "Fan charts of the future catch of each other species."
    figure = Figure("other-species", partial(future_fans, evaluation, labels), caption, alt, len(labels))
    first = evaluation["fans"].to_dataset().sel(variant=facts["advice_variant"]).isel(year=0)
    catches = first[list(labels)].to_dataarray("species").assign_coords(species=list(species.values()))
    title = with_unit(f"Expected catch in {facts['advice_year']}", facts["unit"])
    frame, shown = interval_frames(catches["species"], "Species", {title: catches})
    rules = {"bycatch": "Take the catch that holds its stock at today's size."}
    if "prey" in species:
        escapement = tomllib.loads(facts["study"])["prey"]["escapement"]
        rules["prey"] = f"Take all of its stock above {amount(escapement, facts['unit'])}."
    frame["Rule"] = shown["Rule"] = [rules[part] for part in species]
    caption = "The other species. Their rules are fixed in the study, and their catches are not advice."
    return [figure, Table("other-species", frame, caption, shown=shown)]


def sheet_section(stages: Stages) -> Section:
    fit, evaluation, blocks = stages["fit"], stages.get("evaluation"), list[Block]()
    if "history" in fit.children:
        bands = " Bands hold 50% and 90%." * ("ssb" in fit["posterior"])
        caption = f"Catch, recruits, fishing mortality and the spawning stock.{bands}"
        alt = "The four standard graphs of an assessment."
        blocks.append(Figure("standard-graphs", partial(standard_graphs, stages), caption, alt, 4))
    elif evaluation is not None:
        blocks.append(advised_figure(evaluation))
    if evaluation is not None and (species := json.loads(fit.attrs["species"])):
        blocks += _other_species(evaluation, species)
    blocks.append(reference_table(_points(stages)))
    if evaluation is not None and "ssb" in fit["posterior"]:
        rows = [(ICES_POINTS[name][0], x, ICES_POINTS[name][1]) for name, x in _ices_points(stages).items()]
        frame = pd.DataFrame(rows, columns=["Reference point", "Value", "Meaning"])
        blocks.append(Table("ices-reference-points", frame, "ICES's reference points.", repeated=True))
    return Section(SHEET, blocks)
