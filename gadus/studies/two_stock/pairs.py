"""The pairs of stocks in a batch, each as a study of its own."""

from contextlib import suppress

from gadus.core.errors import InputError
from gadus.data.errors import DataError
from gadus.models.two_stock import ROLES
from gadus.studies.sources import DataSettings, stock_names
from gadus.studies.two_stock.study import StockTable, TwoStockStudy

Names = tuple[str | None, str | None]
"""Of a prey and its predator, in their tables. A table that holds one stock needs none."""


def pair_studies(study: TwoStockStudy) -> dict[str, TwoStockStudy]:
    """The study's `pairs`. Without that key, a single stock meets each stock of the other table, and two
    tables of several stocks are matched by name, such as that of an area.
    """
    prey, predator = (stock.data for stock in study.stocks.values())
    if prey is None or predator is None:
        raise InputError("a batch of pairs needs [prey.data] and [predator.data].")
    listed: list[Names] = [(str(pair.prey), str(pair.predator)) for pair in study.pairs]
    for data in (prey, predator) if listed else ():
        with suppress(DataError):  # this only saves reading the files for each pair, which reports any fault
            stock_names(data.sources, data)
    studies = {}
    for names in listed or _matched(_names(prey), _names(predator)):
        title = " and ".join(dict.fromkeys(filter(None, names))) or study.name or "pair"
        own = {role: _one(study.stocks[role], name, names) for role, name in zip(ROLES, names, strict=True)}
        studies[title] = study.model_copy(update={"name": title, "pairs": [], **own})
    return studies


def _names(data: DataSettings) -> list[str | None]:
    try:
        return list(stock_names(data.sources, data))
    except DataError:  # no column names the stocks; any other fault is raised again by reading the one stock
        data.read()
        return [None]


def _matched(prey: list[str | None], predators: list[str | None]) -> list[Names]:
    if len(prey) == 1 or len(predators) == 1:
        return [(one, other) for one in prey for other in predators]
    if not set(prey) & set(predators):
        raise InputError(
            "no stock has the same name in [prey.data] and in [predator.data]. List the pairs: "
            f'pairs = [{{ prey = "{prey[0]}", predator = "{predators[0]}" }}].'
        )
    # A name that is in one table only stays in the batch, which then reports what it lacks.
    return [(name, name) for name in dict.fromkeys((*predators, *prey))]


def _one(stock: StockTable, name: str | None, names: Names) -> StockTable:
    assert stock.data is not None
    title = stock.name or (name if name and names[0] != names[1] else "")
    return stock.model_copy(update={"name": title, "data": stock.data.model_copy(update={"stock": name})})
