"""Ways to begin: a bundled example, or a commented study file for the user's own data."""

import json
import os
from collections.abc import Sequence
from pathlib import Path

from gadus.core.errors import InputError, unknown
from gadus.data import bundled
from gadus.data.errors import DataError
from gadus.pipeline.migration import FORMAT

_HEAD = """\
# Run this study with: gadus advise {file}
# Every key is optional except the data. Remove the # from a line to use it.
# A parameter is a number or a prior: by median and cv, or by the low and high ends of its central 90%.

format = {format}
name = {name}
{model}{unit}

[data]
{sources}
{remarks}
{columns}
"""

_BIOMASS = """
[growth]
# The forms are logistic, fox, pella-tomlinson, cubic, skewed-logistic and depensatory. A list pools several.
# The default is logistic, or fox if there are indices alone and neither r nor K is given.
# form = "logistic"
# In place of r you may give longevity = 20, natural_mortality = 0.2 or resilience = "medium".
# r = {{ median = 0.3, cv = 0.5 }}
# K = {{ low = {low:.3g}, high = {high:.3g} }}   # 4 to 40 times the largest catch
# initial_depletion = {{ median = 0.9, cv = 0.25 }}   # biomass over K in {first}
# timing = 0.5   # the fraction of the year gone when the indices are taken

# [fit]
# priors = "jabba"   # JABBA's defaults, to reproduce an old assessment

# Without [demand], the objective is yield.{prices}
# [demand]
# form = "constant"   # or linear, bounded, exponential, isoelastic
# price = 1.0

# Cost is unit h + c h^harvest_power / x^stock_power + fixed.
# [cost]
# c = 1.0
# harvest_power = 1
# stock_power = 1

[policy]
discount = 0.05

[evaluation]
years = 30
risk_limit = 0.05   # on the yearly chance of a stock below Blim
# advice = "optimum"   # maximise the objective, with no limit on risk, overfishing or rises

[forecast]
# interim_catch = {last:.4g}   # the catch in {after}, if the advice is for the year after that
# last_tac = {last:.4g}   # the TAC from which a change is measured and limited

[reference_points]   # agreed values take the place of the estimates
# fmsy = 0.2
# blim = "30% Bmsy"

# Rules to test beside the standard ones. A list of values tests each.
# [[rules]]
# name = "steady"
# form = "constant-rate"
# rate = [0.1, 0.15, 0.2]
# max_change = 0.15
"""

_SUMMARY_TABLE = """
[recruitment]
lag = {lag}   # the age of the recruits
# form = "ricker"   # or ricker-cannibalism, beverton-holt, hockey-stick. By default three are pooled

[life_history]
# The table says little about these, so give what is known. The defaults are wide.
# natural_mortality = {{ median = 0.2, cv = 0.2 }}
# maturity_age = {{ low = {young}, high = {old} }}   # at which half are mature
# selection_age = {{ low = {young}, high = {old} }}   # at which F is half of its full value

[start]
sd = 0.15   # the log error of the table's last spawning stock

# Without [demand], the objective is yield. An empty table is fitted to the price or cost column.
# [demand]
# [cost]

[evaluation]
years = 30
risk_limit = 0.05   # on the yearly chance of a stock below Blim

[forecast]
# interim_catch = {last:.4g}   # the catch in {after}, if the advice is for the year after that
# last_tac = {last:.4g}   # the TAC from which a change is measured and limited

[reference_points]   # agreed values take the place of the estimates
# fmsy = 0.2
# blim = 1000
"""


def examples(name: str | None = None, *, out: str | os.PathLike[str] | None = None) -> dict[str, str]:
    """List the bundled studies, or copy one to work on.

    Parameters
    ----------
    name
        The study to copy. Without it, all are listed.
    out
        The folder for the copy. By default it has the study's name.

    Returns
    -------
    dict
        A line of text on each study, by name.

    Examples
    --------
    >>> gadus.examples("northern-cod", out="cod")
    """
    studies = bundled.studies()
    if name is None:
        return {example: bundled.description(example) for example in studies}
    if name not in studies:
        raise unknown("example", name, studies)
    folder = Path(out or name)
    files = {
        folder / path.name: path.read_bytes() for path in studies[name].parent.iterdir() if path.is_file()
    }
    for path, content in files.items():
        if path.exists() and path.read_bytes() != content:
            raise InputError(f"{path}: already exists, and differs from the example's. Give another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in files.items():
        path.write_bytes(content)
    return {name: bundled.description(name)}


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def init(*files: str | os.PathLike[str], out: str | os.PathLike[str] | None = None) -> Path:
    """Write a commented study file for your data. No file is ever replaced.

    Parameters
    ----------
    *files
        One table with all the data, or a file for each of the catch, the indices and their errors. Or a
        folder of Lowestoft files.
    out
        The study file, or a folder for it. By default it is named after the first file.

    Returns
    -------
    pathlib.Path
        The study file.

    Examples
    --------
    >>> study = gadus.init("catch.csv", "cpue.csv", out="stock.toml")
    """
    from gadus.data.ages.folder import holds_assessment

    if not files:
        raise InputError("give at least one data file.")
    first = Path(files[0])
    path = Path(out or f"{first.resolve().name if first.is_dir() else first.stem}.toml")
    if path.is_dir() or not path.suffix:
        path /= "study.toml"
    if path.exists():
        raise InputError(f"{path}: already exists. Give another name with --out.")
    if first.is_dir() or holds_assessment(first):
        if len(files) > 1:
            raise InputError(f"{first}: holds a whole stock's tables, so give it on its own.")
        from gadus.studies.age_structured.starter import study_text

        text = study_text(first, path)
    else:
        text = _yearly_study(files, path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text.replace("\n\n\n", "\n\n"), encoding="utf-8")
    return path


def _yearly_study(files: Sequence[str | os.PathLike[str]], path: Path) -> str:
    from gadus.data.describe import guess_roles
    from gadus.data.read import read_table
    from gadus.data.study_text import columns_text
    from gadus.data.tables.absolute import questions
    from gadus.studies.summary_table import is_summary_table

    roles, lag = {"file": Path(files[0])}, None
    try:
        roles = guess_roles([Path(file) for file in files])
        table = read_table(roles)
        table.require("catch")
        lag = table.recruitment_age if set(roles) == {"file"} and is_summary_table(table) else None
        columns, name, unit, mapping = table.columns, table.name, table.unit, columns_text(roles, table)
        remarks = [
            *table.remarks,
            *questions(table),
            *(f"To settle before this will run: {doubt}" for doubt in table.doubts()),
        ]
    except DataError as error:
        if len(files) > len(roles) or "[data]" not in str(error):
            raise InputError(str(error)) from None
        # The message names the key that settles the matter, and the study file is where that key goes.
        columns, name, unit, mapping = {"year": [0], "catch": [1.0]}, None, "", ""
        remarks = [f"To settle before this will run: {error}"]
    caught = {
        int(year): catch for year, catch in zip(columns["year"], columns["catch"], strict=True) if catch >= 0
    }
    near = (
        f"{role} = {_quoted(Path(os.path.relpath(file, path.parent)).as_posix())}"
        for role, file in roles.items()
    )
    return (_HEAD + (_BIOMASS if lag is None else _SUMMARY_TABLE)).format(
        model=""
        if lag is None
        else 'model = "age-structured"   # follows the year classes of a summary table\n',
        lag=lag,
        young=(lag or 0) + 1,
        old=(lag or 0) + 4,
        file=" ".join(path.name.split()),
        format=FORMAT,
        name=_quoted(name or Path(files[0]).stem),
        unit=f"unit = {_quoted(unit)}" if unit else '# unit = "t"   # of catch and biomass, for labels',
        sources="\n".join(near),
        remarks="\n".join(f"# {' '.join(remark.split())}" for remark in remarks),
        columns=mapping,
        low=4 * max(caught.values()),
        high=40 * max(caught.values()),
        first=min(caught) or "the first year",
        last=caught[max(caught)],
        after=max(caught) + 1 if max(caught) else "the year after the data",
        prices=" Your data have prices: give a form and no values to fit it." if "price" in columns else "",
    )


def check_study(path: Path) -> tuple[str, list[str]]:
    """For `gadus check` on a study file or a folder: its table as CSV, if it has one, and all remarks."""
    from gadus.data.formats.export import csv_text
    from gadus.data.tables.absolute import questions
    from gadus.data.tables.mapping import lines
    from gadus.pipeline.stages import prepare

    inputs = prepare(path, {}, until="policy").inputs
    table = next((inputs.tables[key] for key in ("stock", "as_read") if key in inputs.tables), None)
    roles = [line for one in inputs.as_read.values() for line in lines(one.as_read)]
    asked = questions(inputs.as_read[""]) if "stock" in inputs.tables else ()
    said = [*roles, *inputs.remarks, *asked, f"{path} is in order."]
    return csv_text(table) if hasattr(table, "columns") else "", said
