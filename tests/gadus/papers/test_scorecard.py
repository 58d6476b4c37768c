import math

import pandas as pd
import pytest

from gadus.papers.comparison import Claim, Comparison, Item, Row
from gadus.papers.scorecard import as_text, records, scores
from gadus.reports.blocks import Section, Table


def scored(item, *rows):
    section = Section("Ours", [Table("drawn", pd.DataFrame(), "")])
    (found,) = scores(Comparison("A paper", rows, [section], items=[item]))
    return found.status, found.agreed, found.checked, found.why


@pytest.mark.parametrize(
    ("ours", "expected"),
    [(101, ("matches", 2, 2, "")), (102, ("differs", 1, 2, "Why.")), (math.nan, ("differs", 1, 2, "Why."))],
)
def test_a_match_follows_from_the_numbers(ours, expected):
    rows = [Row("a", 100, value, item="Table 1", tolerance=1) for value in (100, ours)]
    others = Row("not judged", 100, 0, item="Table 1"), Row("elsewhere", 100, 0, item="Table 2", tolerance=1)
    assert scored(Item("Table 1", "", why="Why."), *rows, *others) == expected


def test_a_claim_that_fails_is_a_difference():
    item = Item("Figure 1", "", shown=["drawn"], claims=[Claim("It rises", False)])
    assert scored(item) == ("differs", 0, 1, "The cause is not known.")


def test_a_match_carries_its_caveat():
    item = Item("Table 1", "", claims=[Claim("It rises", True)], why="Why.", caveat="Only its shape.")
    assert scored(item) == ("matches", 1, 1, "Only its shape.")


def test_nothing_matches_unchecked():
    assert scored(Item("Figure 1", "", shown=["drawn"]))[0] == "shown"
    assert scored(Item("Table 1", "", is_input=True))[0] == "input"
    assert scored(Item("Figure 1", "", shown=["absent"], why="A map."))[::3] == ("missing", "A map.")
    assert scored(Item("Figure 1", "", why="Other data.", needs_data=True))[3] == "It needs --data."


def test_the_text_joins_the_items_that_share_a_result():
    items = [Item(label, "", claims=[Claim("", True)]) for label in ("Table 1", "Figure 2", "Table 3")]
    items.insert(1, Item("Figure 1", "", why="A map."))
    assert as_text(records("a", Comparison("A paper", [], items=items)), 80).splitlines()[2:] == [
        "A paper",
        "  matches  Tables 1, 3; Figure 2 (3 of 3 checks agree)",
        "  missing  Figure 1. A map.",
    ]
