"""The Barents Sea paper's tables and figures, each with the statements that our results can check."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from gadus.papers.barents_published import EQUILIBRIA, QUANTITIES, RESULTS, SCENARIO_FIGURES
from gadus.papers.barents_scenarios import order, slug
from gadus.papers.comparison import Claim, Item
from gadus.policy.two_stock.hindcast import CLOSE
from gadus.reports.two_stock.figures import plug_in

RANKING = "Section 4.4.2"
OWN_TEST_BED = "The paper does not specify its simulator, Bifrost, so the strategies meet our own test bed."
STATIC_OPTIMUM = (1 / (1.4 * 0.07)) ** 2.5 / 0.6
"""The capelin TAC with the highest profit in one year, which the paper calls the bliss level."""


def _ends(solved: xr.Dataset) -> set[bool]:
    """For the equilibria that have cod, whether they have capelin."""
    return set((solved.equilibrium_prey.values > 0)[solved.equilibrium_predator.values > 0].tolist())


def _has_rescue_peak(solved: xr.Dataset) -> bool:
    """Whether cod's TAC is at its highest where the capelin is kept, and is not fished."""
    peak = solved.isel(solved.predator_harvest.argmax(["prey", "predator"]))
    return bool(peak.prey_harvest == 0) and not bool(peak.loses_prey)


def solution_items(policy: xr.DataTree) -> list[Item]:
    """Tables 4.1 to 4.3 and Figures 4.1 to 4.6."""
    low, high = both = [plug_in(policy, rate) for rate in EQUILIBRIA]
    maps, why = ["surfaces-1", "surfaces-2"], "Cod's growth and the Norwegian shares are inferred."
    ridge = all(0 < float(one.prey_harvest.where(one.ridge, 0).max()) < 400 for one in both)
    alone = all(np.isclose(one.prey_harvest[-1, 0], STATIC_OPTIMUM, rtol=0.01) for one in both)
    closed = [int(((one.prey_harvest == 0) & (one.predator > 1000)).sum()) for one in both]
    capelin_rule = [
        Claim("There is a ridge at low capelin, and its top is below 400 kt", ridge),
        Claim("Without cod, the TAC is the one with the highest profit in the year", alone),
        Claim("The closed area beside the ridge is wider at the lower discount rate", closed[0] > closed[1]),
    ]
    value = Claim("The value is higher at the lower discount rate", bool((low.value >= high.value).all()))
    peak = Claim("The TAC has a peak where the capelin fishery is closed", all(map(_has_rescue_peak, both)))
    ends = [
        Claim("Paths end with both stocks, or with cod alone", _ends(one) == {True, False}) for one in both
    ]
    return [
        Item("Table 4.1", "Demand and cost", is_input=True),
        Item(
            "Table 4.2",
            "Growth",
            why="The printed b4 = 0.00022 cannot give the paper's own equilibria. We use 0.0003, which is "
            "inferred from them.",
        ),
        Item(
            "Table 4.3",
            "Equilibria",
            ["equilibria"],
            why=why,
            caveat="No independent test: b4 and both shares are inferred from it.",
        ),
        Item("Figure 4.1", "The value function", maps, [value], why),
        Item("Figure 4.2", "The optimal capelin TAC", maps, capelin_rule, why),
        Item("Figure 4.3", "The optimal cod TAC", maps, [peak], why),
        Item("Figure 4.4", "Optimal paths at a discount rate of 5%", ["phase-portrait-2"], [ends[1]], why),
        Item("Figure 4.5", "The capelin TAC without the ridge", maps),
        Item("Figure 4.6", "Optimal paths at a discount rate of 1%", ["phase-portrait-1"], [ends[0]], why),
    ]


def _are_close(ours: pd.Series, published: pd.Series) -> bool:
    return bool(ours.loc[published.index].between(published / CLOSE, published * CLOSE).all())


def _table_item(scenario: str, ours: pd.DataFrame) -> Item:
    label, published = RESULTS[scenario].label, RESULTS[scenario].frame
    capelin, cod_tac = ours["prey_biomass", "mean"], ours["tac", "mean"]
    claims = [
        Claim("B2 gives the highest cod TAC", order(ours)[0] == "B2"),
        Claim("C2 gives the lowest cod TAC", order(ours)[-1] == "C2"),
        Claim("B2 gives a higher cod TAC than A2", cod_tac["B2"] > cod_tac["A2"]),
        Claim("B2 gives the largest cod stock", ours["predator_biomass", "mean"].idxmax() == "B2"),
        Claim(
            "A2 leaves the least capelin, and C2 the most",
            (capelin.idxmin(), capelin.idxmax()) == ("A2", "C2"),
        ),
    ]
    claims += [
        Claim(
            f"{QUANTITIES[name]}: every mean is within a factor of {CLOSE} of the paper's",
            _are_close(ours[name, "mean"], published[name, "mean"]),
        )
        for name in ("prey_biomass", "predator_biomass", "tac")
    ]
    return Item(
        label, f"Stocks and TACs with {scenario}", [f"results-{slug(scenario)}"], claims, OWN_TEST_BED
    )


def scenario_items(tables: Mapping[str, pd.DataFrame]) -> list[Item]:
    """Tables 4.4 to 4.7, the ranking, and Figures 4.7 to 4.23. `tables` are our long-run results."""
    items = [_table_item(scenario, tables[scenario]) for scenario in RESULTS]
    items.append(Item(RANKING, "The ranking by cod TAC", ["rankings"], why=OWN_TEST_BED))
    return items + [
        Item(f"Figure 4.{number}", f"Paths under {strategy}, with {scenario}", [f"paths-{slug(scenario)}"])
        for scenario, figures in SCENARIO_FIGURES.items()
        for number, strategy in figures.items()
    ]
