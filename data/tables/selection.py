"""Which rows and columns of a table are wanted: the user's choices, stocks, assessments and long form."""

import re
from collections.abc import Collection
from dataclasses import replace
from unicodedata import normalize

from gadus.data import limits, units
from gadus.data.cells import Cell, is_missing, is_number, listed, quoted, text, time
from gadus.data.errors import DataError
from gadus.data.headers import MEASURES, Heading, key, understand
from gadus.data.options import Options
from gadus.data.tables.layout import Block

_PLAIN_NAMES = ("year", "stock", "catch", "biomass", "ssb", "immature", "recruits", "price", "cost", "effort")
_STOCK_HEADERS = ("stockid", "fishstock", "stockkeylabel", "stockcode", "stock", "stockname", "stocklong")


class SeveralStocks(DataError):
    """The table holds several stocks, and none is chosen."""


class NoYear(DataError):
    """No column holds years."""


def same(cell: Cell, label: str | float) -> bool:
    wanted = text(label if isinstance(label, str) else float(label)).strip()
    return normalize("NFKC", text(cell)).casefold() == normalize("NFKC", wanted).casefold()


def is_text(block: Block, j: int) -> bool:
    """Whether most of the column's cells are words."""
    cells = [cell for cell in block.column(j)[:200] if not is_missing(cell)]
    return sum(map(is_number, cells)) < len(cells) / 2


def _meaning(tidy: str, header: str) -> Heading:
    unit = understand(header).unit
    if tidy in (*_PLAIN_NAMES, "landings", "discards", "revenue", "age", "value", "fleet"):
        return Heading(header, tidy, "", unit, given=True)
    if match := re.fullmatch(r"(index|se)(?:_(.+))?", tidy):
        return Heading(header, match[1], match[2] or "", unit, given=True)
    return Heading(header, "", tidy, unit, given=True)


def name_columns(block: Block, options: Options, used: set[tuple[str, str]]) -> Block:
    """Apply `columns` and `ignore`. `used` gathers what matched, in any of several files."""
    given = dict(block.given)
    for tidy, headers in options.columns.items():
        for name in [headers] if isinstance(headers, str) else headers:
            if (j := block.search(name)) is not None:
                given[block.header[j]] = _meaning(tidy, block.header[j])
                used.add(("columns", name))
    ignored = {name: j for name in options.ignore if (j := block.search(name)) is not None}
    used |= {("ignore", name) for name in ignored}
    block = replace(block, given=given)
    dropped = set(ignored.values())
    headings = block.headings
    for j in sorted(dropped):
        block.note(block.header[j], "listed in `[data] ignore`")
        error = headings[j + 1] if j + 1 < len(headings) else Heading("")
        after_error = j > 0 and headings[j - 1].role == "se" and not headings[j].companion
        # A bare `se` goes with its series, or it would be taken for that of the series before.
        if (
            error.role == "se"
            and not (error.name or error.given)
            and (headings[j].role == "index" or after_error)
        ):
            dropped.add(j + 1)
            block.note(error.text, "errors of a column that is left out")
    return block.only([j for j in range(len(block.header)) if j not in dropped]) if dropped else block


def choose_rows(block: Block, options: Options, used: set[tuple[str, str]]) -> Block:
    """Apply `where`."""
    for name, wanted in options.where.items():
        if (j := block.search(name)) is None:
            continue
        used.add(("where", name))
        block.labels[block.header[j]] = "chooses the rows"
        labels = wanted if isinstance(wanted, list) else [wanted]
        present = dict.fromkeys(block.column(j))
        for label in labels:
            if not any(same(cell, label) for cell in present):
                raise DataError(
                    f"{block.source}: no row has {quoted(str(label))} under {quoted(block.header[j])}, as "
                    f"`[data] where` asks. There are {listed(present, 30)}."
                )
        kept = {cell for cell in present if any(same(cell, label) for label in labels)}
        block = block.take([i for i, row in enumerate(block.rows) if row[j] in kept])
    return block


def check_used(options: Options, used: set[tuple[str, str]], blocks: list[Block]) -> None:
    """Raise an error for an option that matches no column."""
    asked = [("where", name) for name in options.where] + [("ignore", name) for name in options.ignore]
    for names in options.columns.values():
        asked += [("columns", name) for name in ([names] if isinstance(names, str) else names)]
    for name in options.units:
        if (
            name not in MEASURES
            and name not in options.columns
            and all(b.search(name) is None for b in blocks)
        ):
            asked.append(("units", name))
    for setting, name in asked:
        if (setting, name) not in used:
            raise _absent(name, setting, blocks)


def check_answers(options: Options, names: Collection[str], blocks: list[Block]) -> None:
    """Raise an error for a name in `zeros`, `checked` or `errors` that is no role, header or tidy name."""
    errors = options.errors if isinstance(options.errors, dict) else ()
    names = {*names, *(name.removeprefix("index_") for name in names)}
    for setting, given in (("zeros", options.zeros), ("checked", options.checked), ("errors", errors)):
        for name in given:
            if name not in {*MEASURES, *names, *options.columns} and all(
                b.search(name) is None for b in blocks
            ):
                raise _absent(name, setting, blocks)


def _absent(name: str, setting: str, blocks: list[Block]) -> DataError:
    header = [column for block in blocks for column in block.header]
    source = " and ".join(dict.fromkeys(block.source for block in blocks))
    return Block(source, header, [], []).absent(name, setting)


def _stock_column(block: Block) -> int | None:
    headings = block.headings

    def rank(j: int) -> int:
        name = key(block.header[j])
        return -1 if headings[j].given else _STOCK_HEADERS.index(name) if name in _STOCK_HEADERS else 99

    for j in sorted(block.having("stock"), key=rank):
        labels = [cell for cell in block.column(j) if cell != ""]
        codes = key(block.header[j]) != "stock" or len(set(labels)) <= len(labels) / 3
        if labels and (headings[j].given or is_text(block, j) or codes):
            return j
    return None


def split_stocks(block: Block) -> dict[str | None, Block]:
    """The rows of each stock. A name also applies to blank cells beneath it. None means no name."""
    j = _stock_column(block)
    if j is None:
        return {None: block}
    block.labels[block.header[j]] = "stock"
    rows: dict[str, list[int]] = {}
    spellings: dict[str, str] = {}
    name, years = "", block.having("year")
    for i, row in enumerate(block.rows):
        dated = not years or any(time(row[k]) or is_number(row[k]) for k in years)
        if dated:
            label = text(row[j])
            name = spellings.setdefault(normalize("NFKC", label).casefold().rstrip("."), label) or name
            rows.setdefault(name, []).append(i)
    others = [k for k in range(len(block.header)) if k != j]
    return {name: block.take(kept).only(others) for name, kept in rows.items()} if rows else {None: block}


def pick_stock(stocks: dict[str | None, Block], wanted: str | int | None) -> tuple[str | None, Block]:
    source, names = next(iter(stocks.values())).source, [name for name in stocks if name is not None]
    if wanted is None or not names:
        if len(stocks) > 1:
            raise SeveralStocks(
                f"{source}: holds {len(stocks)} stocks ({listed(names, 6)}). Choose one with "
                f'`[data] stock = "{names[0]}"`, or run them all with `gadus batch`.'
            )
        return next(iter(stocks.items()))
    for name in [name for name in names if name == wanted] or [name for name in names if same(name, wanted)]:
        return name, stocks[name]
    from difflib import get_close_matches

    near = get_close_matches(str(wanted), names, n=3) or names
    raise DataError(
        f"{source}: no stock '{wanted}' for `[data] stock`. Among the {len(names)} are {listed(near)}."
    )


def latest_assessment(block: Block) -> Block:
    """One assessment's rows, in a table that stacks several."""
    for j in block.having("vintage"):
        years = [time(cell) for cell in block.column(j)]
        found = sorted({year.year for year in years if year})
        dated = [row[k] for k in block.having("year")[:1] for row in block.rows]
        if len(found) > 1 and len(set(dated)) < len(dated):
            block = block.take([i for i, year in enumerate(years) if year and year.year == found[-1]])
            block.labels[block.header[j]] = "chooses the assessment"
            block.remarks.append(
                f"Holds {len(found)} assessments: took the latest, {found[-1]}. For another, set "
                f'`[data] where = {{ "{block.header[j]}" = {found[-2]} }}`.'
            )
    return block


def widen(block: Block) -> Block:
    """Turn long form (a column of series names and one of values) into a column for each series."""
    values = block.having("value")
    labels = [j for j in block.having("series", "index") if is_text(block, j) or block.across]
    if len(values) != 1 or not labels:
        return block
    headings = block.headings

    def recognised(j: int) -> int:
        return sum(understand(_label(cell)).role in MEASURES for cell in set(block.column(j)))

    names = max(labels, key=recognised)
    errors, unit = block.having("se"), block.having("unit")[:1]
    keys = block.having("year", "period", "fleet", "currency") + [j for j in labels if j != names]
    keys += block.dividing([*keys, names])
    block.labels |= {block.header[j]: "errors" for j in errors} | {block.header[j]: "unit" for j in unit}
    block.labels |= {block.header[names]: "series", block.header[values[0]]: "values"}
    cells: dict[tuple[Cell, ...], dict[str, Cell]] = {}
    lines: dict[tuple[Cell, ...], int] = {}
    header: dict[str, None] = {}
    spellings: dict[str, str] = {}
    for i, row in enumerate(block.rows):
        label = _label(row[names])
        label = spellings.setdefault(normalize("NFKC", label).casefold().rstrip("."), label)
        if headings[names].role == "index" or key(block.header[names]) in ("surveyname", "indexname"):
            label = f"index_{label}"
        stated = f" ({text(row[unit[0]])})" if unit and units.is_unit(text(row[unit[0]])) else ""
        entries = {label + stated: row[values[0]]}
        for j in errors:
            if not is_missing(row[j]):
                entries[f"{block.header[j]} {label.removeprefix('index_')}"] = row[j]
        place = tuple(row[j] for j in keys)
        known = cells.setdefault(place, {})
        lines.setdefault(place, block.lines[i])
        for name, value in entries.items():
            if known.setdefault(name, value) != value:
                raise DataError(
                    f"{block.place(i)}: a second value of {quoted(name)} for {listed(filter(None, place))}. "
                    "Remove one, or choose rows with `[data] where`."
                )
            header[name] = None
    if len(header) > limits.COLUMNS or len(header) * len(cells) > limits.CELLS:
        raise DataError(
            f"{block.source}: {len(header):,} series are past the limit of {limits.CELLS:,} cells."
        )
    remark = [] if block.across else [f"Long form: {quoted(block.header[names])} names the series."]
    return replace(
        block,
        header=[*(block.header[j] for j in keys), *header],
        rows=[[*place, *(known.get(name, "") for name in header)] for place, known in cells.items()],
        lines=list(lines.values()),
        remarks=block.remarks + remark,
    )


def _label(cell: Cell) -> str:
    """A series' name. The RAM Legacy database ends those of counts in a power of ten, as R-E03."""
    return re.sub(r"-E0(\d)$", r" (10^\1)", text(cell)).replace(" (10^0)", "")


def segments(block: Block) -> list[Block]:
    """The table cut into series that each have their own year column, with that column first."""
    years = _year_columns(block)
    spare = set(block.having("year")) - set(years)
    width = len(block.header)
    block.labels |= {block.header[j]: "year" for j in years}
    if len(years) == 1:
        return [block.only([*years, *(j for j in range(width) if j not in years)])]
    leading = not any(j < years[0] for j in block.having(*MEASURES))
    edges = [0, *years[1:], width] if leading else [0, *(j + 1 for j in years[:-1]), width]
    parts = [
        block.only([year, *(j for j in range(start, stop) if j != year and j not in spare)])
        for year, start, stop in zip(years, edges, edges[1:], strict=False)
    ]
    parts[0].remarks.append(f"{len(years)} series have a year column each; they are joined on year.")
    return parts


def _holds_years(block: Block, j: int) -> bool:
    cells = [cell for cell in block.column(j) if not is_missing(cell)]
    return bool(cells) and sum(time(cell) is not None for cell in cells) >= len(cells) / 2


def _year_columns(block: Block) -> list[int]:
    headings = block.headings
    named = block.having("year")
    if given := [j for j in named if headings[j].given]:
        return given
    dated = [j for j in named if _holds_years(block, j)]
    # `year` and `date` describe the same rows. Separate series repeat a word: timeC, timeI; year, year.
    stems = {j: re.search("year|yr|time|$", key(block.header[j]))[0] for j in dated}  # type: ignore[index]
    if dated:
        best = min(dated, key=lambda j: ("year", "yr", "time", "").index(stems[j]))
        alike = [j for j in dated if stems[j].replace("yr", "year") == stems[best].replace("yr", "year")]
        return [j for j in alike if j - 1 not in alike]
    if named and key(block.header[named[0]]) not in ("season", "date", "time"):
        return named[:1]
    for j in range(min(len(block.header), 4)):
        years = [found.year for cell in block.column(j) if (found := time(cell))]
        orderly = len(set(years)) > 1 and max(years) - min(years) < 3 * len(set(years))
        if headings[j].role not in MEASURES | {"vintage"} and _holds_years(block, j) and orderly:
            block.remarks.append(f"Took column {j + 1} ({quoted(block.header[j])}) as the year.")
            return [j]
    if named:
        return named[:1]
    raise NoYear(
        f"{block.source}: no year column. The columns are {listed(filter(None, block.header), 20)}. "
        'Name it with `[data] columns = { year = "..." }`.'
    )
