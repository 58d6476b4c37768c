"""Arnason, Sandal, Steinshamn and Vestergaard: the cod fisheries of Denmark, Iceland and Norway."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from gadus.core.progress import Progress
from gadus.core.types import Array
from gadus.data import bundled
from gadus.data.ages.read import read_ages
from gadus.papers.comparison import Claim, Comparison, Item, Row
from gadus.papers.data_files import lacking
from gadus.papers.figures import Curve, level, line_figure
from gadus.papers.least_squares import fit_growth
from gadus.papers.point import point_fishery, with_history
from gadus.policy.biomass.fishery import Fishery
from gadus.policy.biomass.optimal.feedback import solve_rules
from gadus.policy.biomass.past import score_past
from gadus.reports.blocks import Block, Figure, Section, Table

CITATION = (
    "Arnason, Sandal, Steinshamn and Vestergaard (2000). Optimal feedback controls: comparative evaluation "
    "of the cod fisheries in Denmark, Iceland and Norway. SNF Working Paper 22/2000."
)
COMMON_START, LAST_YEAR = 1964, 1996
"""As in the paper's text. The headings of its Tables 3 and 4 end in 1997."""


@dataclass(frozen=True)
class Country:
    name: str
    example: str
    folder: str
    weights: str
    first_age: int
    first_year: int
    form: str
    years_fitted: int
    t_values: tuple[float, float]
    """Of r and K, in Table 1."""
    eta: tuple[float, float]
    phi: tuple[float, float]
    """For the common period, and for the whole."""
    cost_over_price: tuple[float, float]
    """As it is, and over Bmsy."""

    @property
    def files(self) -> dict[str, str]:
        names = ("natage", "catage", "wcatch", self.weights)
        return {name: f"{self.folder}/atage2018_{name}.csv" for name in names}


# fmt: off
COUNTRIES = (
    Country("Denmark", "denmark-cod", "north-sea-cod", "wstock", 1, 1964, "cubic", 32, (6.57, 11.08),
            (0.65, 0.65), (2.33, 2.33), (2.848, 0.00405)),
    Country("Iceland", "iceland-cod", "iceland/cod", "wcatch", 4, 1955, "logistic", 42, (10.10, 12.06),
            (0.57, 0.67), (3.01, 2.14), (1.465, 0.00098)),
    Country("Norway", "norway-cod", "barents/cod", "wstock", 3, 1946, "cubic", 50, (10.18, 17.5),
            (0.49, 0.60), (2.35, 2.17), (2.531, 0.00095)),
)
# fmt: on
_OTHER_SERIES = "Ours is from the 2018 assessment. The paper used one of the 1990s, which it does not print."
_OTHER_PRICE = "At the price of the target harvest; the paper uses a sample mean that it does not print."


@dataclass(frozen=True)
class Case:
    """A country's fishery and its optimal rules, with its history if the data were given."""

    country: Country
    fishery: Fishery
    rules: xr.Dataset
    history: pd.DataFrame | None

    @property
    def rule(self) -> xr.Dataset:
        return self.rules.sel(discount=0).isel(draw=0)

    @property
    def bmsy(self) -> float:
        return float(self.fishery.msy_point[0][0])

    @property
    def stocks(self) -> Array:
        return self.rule.biomass.values[self.rule.biomass.values < self.fishery["K"][0]]

    @property
    def cost_over_price(self) -> float:
        harvest = self.rule.target_harvest.item()
        price = self.fishery.payoff([[harvest]], self.bmsy, objective="revenue").item() / harvest
        return float(self.fishery["cost_c"][0] / price)

    def past(self, first: int | None = None) -> xr.Dataset:
        """Stock, catch and their scores from the year `first`, or else for the whole period."""
        assert self.history is not None
        scores = score_past(with_history(self.fishery, self.history.loc[first:]), self.rules.sel(discount=0))
        return scores.isel(draw=0).merge(self.history.to_xarray(), join="left")


def _history(data: Path, country: Country) -> pd.DataFrame:
    """In kt, to the year after the last that is scored."""
    at_age = {name: read_ages(data / file) for name, file in country.files.items()}
    biomass = (at_age["natage"] * at_age[country.weights]).sel(age=slice(country.first_age, None))
    totals = {"biomass": biomass, "catch": at_age["catage"] * at_age["wcatch"]}
    frame = pd.DataFrame({name: total.sum("age").to_series() / 1000 for name, total in totals.items()})
    return frame.loc[country.first_year : LAST_YEAR + 1]


def _model_rows(case: Case) -> list[Row]:
    name, ratio = case.country.name, case.cost_over_price
    ours = {"cost coefficient over price": ratio, "the same over Bmsy": ratio / case.bmsy}
    sloped = name == "Norway"
    note = _OTHER_PRICE if sloped else ""
    return [
        Row(f"{name}: {quantity}", theirs, own, note, "Figure 1b", None if sloped else 0.01 * theirs)
        for (quantity, own), theirs in zip(ours.items(), case.country.cost_over_price, strict=True)
    ]


def _history_rows(case: Case) -> list[Row]:
    assert case.history is not None
    country, printed = case.country, {name: float(case.fishery[name][0]) for name in ("r", "K")}
    fit, rows = fit_growth(case.history.iloc[: country.years_fitted + 1], country.form, printed), []
    for (name, theirs), t in zip(printed.items(), country.t_values, strict=True):
        note = (
            f"Least squares on the 2018 assessment: standard error {fit.errors[name]:.3g}, R² "
            f"{fit.r_squared:.2f}. The tolerance is two of the paper's standard errors."
        )
        rows.append(
            Row(f"{country.name}: growth {name}", theirs, fit.values[name], note, "Table 1", 2 * theirs / t)
        )
    for score, item in (("eta", "Table 3"), ("phi", "Table 4")):
        periods = dict(zip((COMMON_START, country.first_year), getattr(country, score), strict=True))
        for first, theirs in periods.items():
            quantity = f"{country.name}: {score}, {first}-{LAST_YEAR % 100}"
            rows.append(Row(quantity, theirs, case.past(first)[score].item(), _OTHER_SERIES, item))
    return rows


def _slope(x: xr.DataArray, y: xr.DataArray) -> float:
    return float(np.polyfit(x, y, 1)[0])


def _claims(cases: list[Case]) -> dict[str, list[Claim]]:
    """What the paper says of each history, by item."""
    claims: dict[str, list[Claim]] = {}

    def add(item: str, text: str, holds: object) -> None:
        claims.setdefault(item, []).append(Claim(text, bool(holds)))

    for k, case in enumerate(cases):
        past, name = case.past(), case.country.name
        stock, closed = past.stock_over_target, past.year[past.optimal_harvest == 0]
        add(f"Figure {2 + k}", "The stock is below its target in most years.", (stock < 1).mean() > 0.5)
        add(f"Figure {2 + k}", "Its trend is downward.", _slope(past.year, stock) < 0)
        if name == "Iceland":
            add(f"Figure {2 + k}", "It reaches the moratorium level in the 1990s.", (closed >= 1990).any())
            add(
                f"Figure {5 + k}",
                "A moratorium was due in 1992–96.",
                set(range(1992, 1997)) <= {*closed.values},
            )
        else:
            add(f"Figure {2 + k}", "It stays above the moratorium level.", not closed.size)
        share = past.optimal_harvest / past.catch
        add(f"Figure {5 + k}", "The catch is above the optimal one in most years.", (share < 1).mean() > 0.5)
        add(f"Figure {5 + k}", "The excess grows over time.", _slope(past.year, share) < 0)
        ratio = _slope(past.biomass, past.catch) / _slope(past.biomass, past.optimal_harvest)
        alike = name != "Iceland"
        slopes = "are alike (within a factor of 2)" if alike else "differ (by more than a factor of 2)"
        add(f"Figure {8 + k}", f"The slopes of the catch and the rule {slopes}.", (0.5 < ratio < 2) == alike)
    eta, phi = ([case.past(COMMON_START)[score].item() for case in cases] for score in ("eta", "phi"))
    add("Table 3", "η is below 1 in all three.", max(eta) < 1)
    add("Table 3", "It is highest for Denmark and lowest for Norway.", eta[0] > eta[1] > eta[2])
    add("Table 4", "φ is above 1 in all three.", min(phi) > 1)
    add("Table 4", "It is highest for Iceland.", np.argmax(phi) == 1)
    for k in (1, 2):
        whole, name = cases[k].past(), cases[k].country.name
        add("Table 3", f"{name}'s is higher over its whole period.", whole.eta > eta[k])
        add("Table 4", f"{name}'s is lower over its whole period.", whole.phi < phi[k])
    return claims


def _items(claims: dict[str, list[Claim]]) -> list[Item]:
    why = "Our histories are from the 2018 assessments. The paper does not print its own, of the 1990s."

    def item(label: str, subject: str, *shown: str) -> Item:
        caveat = "" if shown else "Their order and direction agree. The digits differ, as our histories do."
        return Item(label, subject, shown, claims.get(label, ()), why, needs_data=True, caveat=caveat)

    subjects = {
        "stock": "stock against its target",
        "catch": "catch against the optimal one",
        "rule": "growth, optimal rule and catches",
    }
    figures = [
        (f"{c.name}: {text}", f"{name}-{c.example}") for name, text in subjects.items() for c in COUNTRIES
    ]
    return [
        Item("Table 1", "Growth: as printed, and refitted with --data", why=why, is_input=True),
        Item("Table 2", "Demand. The prices behind it are not printed", is_input=True),
        item("Table 3", "η, the mean stock over its target"),
        item("Table 4", "φ, the catch over the optimal catch"),
        Item("Figure 1a", "The three growth curves", ["growth"]),
        Item("Figure 1b", "The three profit functions", ["profit"]),
        *(item(f"Figure {k}", *figure) for k, figure in enumerate(figures, start=2)),
    ]


def _side_by_side(cases: list[Case]) -> list[Figure]:
    growth, profit = [], []
    for case in cases:
        name, slope = case.country.name, case.cost_over_price / case.bmsy
        h = np.linspace(0, 1 / slope, 100)
        growth.append(Curve(name, case.stocks, case.fishery.growth(case.stocks[None])[0]))
        profit.append(Curve(name, h, h - slope * h**2))
    priced = "Figure 1b: profit at a common price of 1, with each stock at its Bmsy."
    return [
        line_figure(
            "growth", growth, "Stock (kt)", "Growth (kt a year)", "Figure 1a: the three growth curves."
        ),
        line_figure("profit", profit, "Harvest (kt)", "Profit (kt of fish)", priced),
    ]


def _targets(cases: list[Case]) -> Table:
    rows = []
    for case in cases:
        for discount in (0, 0.05):
            at = case.rules.sel(discount=discount)
            levels = (at[name].item() for name in ("target_biomass", "target_harvest", "moratorium"))
            rows.append((case.country.name, discount, *levels))
    titles = ["Fishery", "Discount", "Target stock (kt)", "Harvest there (kt)", "Moratorium below (kt)"]
    caption = "Where the optimal rules lead. The paper shows this in figures alone."
    return Table("targets", pd.DataFrame(rows, columns=titles), caption, percent=["Discount"])


def _target_rows(table: Table) -> list[Row]:
    note, names = "The paper shows it in figures alone.", ("target biomass", "target harvest", "moratorium")
    return [
        Row(f"{name}: {quantity}, discount {discount:g}", np.nan, value, note)
        for name, discount, *values in table.frame.itertuples(index=False)
        for quantity, value in zip(names, values, strict=True)
    ]


def _country_figures(case: Case, k: int) -> list[Figure]:
    name, slug, rule, x = case.country.name, case.country.example, case.rule, case.stocks
    past = None if case.history is None else case.past()
    phase = [
        Curve("Optimal rule", x, rule.harvest.sel(biomass=x)),
        Curve("Growth", x, case.fishery.growth(x[None])[0], "--"),
    ]
    figures = []
    if past is not None:
        years, target, closed = past.year.values, rule.target_biomass.item(), past.optimal_harvest.values == 0
        phase.append(Curve(f"Catch, {years[0]}–{LAST_YEAR % 100}", past.biomass, past.catch, ".:"))
        stock = [
            Curve("Stock", years, past.stock_over_target, ".-"),
            level("Target", years, 1, "-"),
            level("Bmsy", years, case.bmsy / target),
            level("Moratorium", years, rule.moratorium.item() / target, ":"),
        ]
        ratio = past.catch / past.optimal_harvest.where(~closed)
        catch = [Curve("Catch", years, ratio, ".-"), level("Optimal", years, 1, "-")]
        if closed.any():
            catch.append(Curve("Moratorium due", years[closed], 0 * years[closed] + ratio.max().item(), "^"))
        over = f"Figure {5 + k}: {name}'s catch over the optimal one at that year's stock."
        over += " There is no ratio where a moratorium was due." * bool(closed.any())
        figures = [
            line_figure(
                f"stock-{slug}", stock, "Year", "Stock over its target", f"Figure {2 + k}: {name}'s stock."
            ),
            line_figure(f"catch-{slug}", catch, "Year", "Catch over the optimal catch", over),
        ]
    caption = f"Figure {8 + k}: {name}'s optimal rule at discount 0, which meets growth at the target."
    return [
        *figures,
        line_figure(f"rule-{slug}", phase, "Stock (kt)", "Harvest or growth (kt a year)", caption),
    ]


def reproduce(*, data: Path | None, seed: int, progress: Progress) -> Comparison:
    lacks = lacking(data, dict.fromkeys(file for country in COUNTRIES for file in country.files.values()))
    cases, rows = [], []
    for done, country in enumerate(COUNTRIES):
        progress("Solving the three fisheries", done / len(COUNTRIES))
        fishery = point_fishery(bundled.studies()[country.example])
        history = _history(data, country) if data and not lacks else None
        cases.append(case := Case(country, fishery, solve_rules(fishery), history))
        rows += _model_rows(case) + ([] if lacks else _history_rows(case))
    targets = _targets(cases)
    each: list[Block] = [figure for k, case in enumerate(cases) for figure in _country_figures(case, k)]
    if not lacks:
        each.insert(0, "The histories are from the 2018 assessments, and each is of the whole stock.")
    return Comparison(
        "Three cod fisheries",
        rows + _target_rows(targets),
        [Section("The three side by side", [*_side_by_side(cases), targets]), Section("Each fishery", each)],
        [f"The scores of past management need the histories: {lacks}"] if lacks else [],
        items=_items({} if lacks else _claims(cases)),
        citation=CITATION,
    )
