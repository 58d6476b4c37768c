"""Random tables written in random dialects read back the same, and damaged files never crash a reader."""

import contextlib
import csv
import io
import math
import random

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from gadus.data.describe import describe
from gadus.data.errors import DataError
from gadus.data.options import Options
from gadus.data.read import read_rows, read_table

amounts = st.integers(1, 10**9).flatmap(lambda n: st.sampled_from([n, n / 10, n / 1000]))
tables = st.lists(st.tuples(amounts, st.none() | amounts), min_size=3, max_size=12)
dialects = st.fixed_dictionaries(
    {
        "first": st.integers(1850, 2030),
        "delimiter": st.sampled_from([",", ";", "\t", "|", "aligned"]),
        "marks": st.sampled_from([(".", ""), (",", ""), (".", ","), (",", "."), (",", "\u00a0"), (".", "'")]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "missing": st.sampled_from(["NA", "-", "..", "-1", "-999", "n/a", ""]),
        "header": st.sampled_from(
            [("year", "catch", "cpue"), ("YR", "Landings (t)", "CPUE"), ("Ár", "Afli", "Cpue")]
        ),
        "year": st.sampled_from(["{0}", "{0}/{1:02}", "{0}-06-30", "30.06.{0}"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "layout": st.sampled_from(["down", "reversed", "numbered", "across", "long"]),
        "title": st.booleans(),
        "note": st.booleans(),
    }
)


def written(table, dialect):
    def spelt(value):
        marks = dict(zip(".,", dialect["marks"], strict=True))
        return dialect["missing"] if value is None else f"{value:,}".translate(str.maketrans(marks))

    header, first = list(dialect["header"]), dialect["first"]
    years = [dialect["year"].format(first + i, (first + i + 1) % 100) for i in range(len(table))]
    body = [[year, *map(spelt, row)] for year, row in zip(years, table, strict=True)]
    rows = {
        "down": [header, *body],
        "reversed": [row[::-1] for row in [header, *body[::-1]]],
        "numbered": [["", *header], *([str(i + 1), *row] for i, row in enumerate(body))],
        "across": [list(column) for column in zip(header, *body, strict=True)],
        "long": [["year", "series", "value"], *([row[0], header[j], row[j]] for row in body for j in (1, 2))],
    }[dialect["layout"]]
    out = io.StringIO()
    out.write("Þorskur, table 4\n\n" * dialect["title"])
    if dialect["delimiter"] == "aligned":
        out.writelines("".join(cell.rjust(20) for cell in row) + "\n" for row in rows)
    else:
        csv.writer(
            out, delimiter=dialect["delimiter"], quoting=dialect["quoting"], lineterminator="\n"
        ).writerows(rows)
    out.write("\nSource: made up; see p. 3\n" * dialect["note"])
    return out.getvalue().replace("\n", dialect["newline"]).encode(dialect["encoding"])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("dialects") / "table.txt"


@settings(max_examples=250, phases=[Phase.generate], derandomize=True, deadline=None, database=None)
@given(table=tables, dialect=dialects)
def test_round_trip(path, table, dialect):
    table = [(table[0][0], 0.5), *table[1:]]  # an index with a value, which also proves the decimal mark
    path.write_bytes(written(table, dialect))
    for options in (Options(), Options(decimal=dialect["marks"][0])):
        columns = read_table(path, options).columns
        assert list(columns) == ["year", "catch", "index_cpue"]
        assert columns["year"] == list(range(dialect["first"], dialect["first"] + len(table)))
        assert columns["catch"] == [catch for catch, _ in table]
        assert [None if math.isnan(v) else v for v in columns["index_cpue"]] == [index for _, index in table]


SEEDS = [
    b"Title (t)\nyear,catch (kt),cpue,cv,biomass\n,t,,,kt\n"
    b"1990,1.5,2,0.1,50\n1991,2,,,60\n1992,3,4,.2,70\nTotal,6.5,,,\n",
    b"stock;year;quarter;fleet;catch;price\na;1990;1;x;1,5;2\na;1990;2;y;2;3\nb;1991;1;x;1.000,5;4\n",
    b"year   catch   index\n1990    12.5     3.1\n1991             2.2\n1992      14\n",
    b"Catch\n,,1990,,1991,,1992,\n,,jan,feb,jan,feb,jan,feb\ncod,all,1,2,3,4,5,6\n,port,1,2,3,4,5,6\n",
    b"year,series,value,unit,se\n1990,catch,5,t,\n1990,cpue,2,,0.1\n1991,catch,6,t,\n",
    b"timeC,obsC,timeI,obsI\n1990,5,1990.5,2\n1991,6,1991.5,3\n",
    b"Age,1990,1991,1992\n3,1,4,7\n4,2,5,8\n5+,3,6,9\n",
    b"year,age,n,w\n1990,1,2,3\n1990,2,2,4\n1991,1,5,6\n",
    b"FishStock,AssessmentYear,Year,StockSize,StockSizeDescription,Landings,Discards\na,2020,1990,5,SSB,1,0\na,2021,1990,6,SSB,2,1\n",
    b"title\n1 2\n1990 1992\n3 5\n1\n1 2 3\n4 5 6\n7 8 9\n",
    b"t\n102\nA\n1990 1991\n1 1 0.5 1\n2 3\n2 10 20\n4 10 1\nB\n1991 1991\n1 1 0 0\n1 1\n1 7\n",
]
PIECES = [
    *(bytes([b]) for b in b",;\t \n\"'.-+/#%()09\xff\0"),
    b"1e308",
    b"1990",
    b"year",
    b"catch",
    b"NA",
    b"se",
    b"\xc2\xb2",
]


def damaged(rng):
    content = bytearray(rng.choice(SEEDS))
    for _ in range(rng.randint(1, 6)):
        at, other = rng.randrange(len(content) + 1), rng.choice(SEEDS)
        start = rng.randrange(len(other))
        new = rng.choice(
            [b"", rng.choice(PIECES), rng.choice(PIECES) * 3, other[start : start + rng.randint(1, 30)]]
        )
        content[at : at + rng.choice([0, 0, 1, 1, 4, 20])] = new
    return bytes(content)


def test_fuzz(path):
    rng, read = random.Random(1), 0
    for _ in range(1000):
        path.write_bytes(damaged(rng))
        with contextlib.suppress(DataError):
            read_rows(path)
        with contextlib.suppress(DataError):
            describe([path])
            read += 1
    assert read > 100  # the damage is light enough to reach the last steps
