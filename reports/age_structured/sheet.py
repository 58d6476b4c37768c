"""What a stock by age adds to the advice sheet: discards, the fitted catch, and any other species."""

import json
import tomllib
from collections.abc import Mapping
from functools import partial

import xarray as xr
from matplotlib.axes import Axes

from gadus.reports.age_structured.paths import SAMPLE_PATHS, future_fans, future_labels
from gadus.reports.blocks import Block, Figure, Table
from gadus.reports.common.sheet import Sheet
from gadus.reports.intervals import interval_frames
from gadus.reports.numbers import amount
from gadus.reports.style import INK, ORANGE, with_unit


class AgeStructuredSheet(Sheet):
    def mark(self, ax: Axes, quantity: str, stock: int) -> None:
        if quantity != "catch":
            return
        fished = self.fit["history"].to_dataset().dropna("year", subset=["catch"])
        if "landings" in fished:
            discards = fished.catch - fished.landings
            ax.bar(fished.year, discards, bottom=fished.landings, color=ORANGE, label="Discards")
        if "at_age" in self.fit.children:
            fitted = self.fit["at_age"]["fitted_total"].sel(quantile=0.5, year=fished.year)
            ax.plot(fished.year, fitted, color=INK, linewidth=1, label="Fitted")

    def further(self) -> list[Block]:
        species = json.loads(self.fit.attrs["species"])
        return _other_species(self.evaluation, species) if species and self.evaluation is not None else []

    def earners(self) -> str:
        return "all the study's fisheries" if "prey" in json.loads(self.fit.attrs["species"]) else ""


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
