"""docs/papers.md against the papers' own texts, and against the files that the code asks for."""

import re
from pathlib import Path

import pytest

from gadus.papers import barents_tables, iceland_today, three_fisheries

PAGE = (Path(__file__).parents[3] / "docs" / "papers.md").read_text(encoding="utf-8")
TEXTS = {
    "northern-cod": "northern-cod-feedback",
    "three-fisheries": "three-cod-fisheries-feedback",
    "recursive-rule": "recursive-tac-rule",
    "iceland": "iceland-cod-capelin-shrimp-tac-rules",
    "barents": "barents-capelin-cod",
}


def listed(paper):
    table = PAGE[PAGE.index("## Every table and figure") :]
    rows = re.search(rf"(?m)^\| `{paper}` (\|.*\n(?:\| \|.*\n)*)", table)[1]
    cells = re.findall(r"\| (Table|Figure)s? ([^|]*) \|", rows)
    return {f"{kind} {number}" for kind, numbers in cells for number in numbers.split(", ")}


@pytest.mark.parametrize("paper", TEXTS)
def test_the_manual_lists_each_table_and_figure_that_a_paper_names(paper, shared):
    file = shared.parent / "papers" / f"{TEXTS[paper]}.txt"
    if not file.is_file():
        pytest.skip("the papers' texts are not here")
    named = set(re.findall(r"\b(?:Table|Figure) \d+(?:\.\d+)?[ab]?", file.read_text(encoding="utf-8")))
    assert named and named <= listed(paper)


def test_the_manual_names_each_file_of_the_data_folder():
    tables = [file for country in three_fisheries.COUNTRIES for file in country.files.values()]
    for file in [*barents_tables.FILES, *iceland_today.FILES, *tables]:
        name = re.sub(r"(?<=atage2018_)\w+", "NAME", file)
        assert f"`{name.rpartition('/')[0] + '/' if name.startswith('at-age') else name}`" in PAGE
