import numpy as np
import pandas as pd
import pytest

from gadus.data.ages.read import read_ages, read_fleets
from gadus.data.errors import DataError
from gadus.data.options import Options

VALUES = [[1, 2, 3], [4, 5, 6], [7, 8, np.nan]]
HEAD = "title\n1 2\n1990 1992\n3 5\n"


def saved(tmp_path, content):
    (tmp_path / "a.dat").write_text(content)
    return tmp_path / "a.dat"


@pytest.mark.parametrize(
    ("content", "plus"),
    [
        ("Year,3,4,5+\n1990,1,2,3\n1991,4,5,6\n1992,7,8,", True),
        ("year;Age 3;Age 4;+gp;Total\n1992;7;8;-1;15\n1990;1;2;3;6\n1991;4;5;6;15", True),
        (",year,3,4,5,Fbar 3-5\n1,1990,1,2,3,2\n2,1991,4,5,6,5\n3,1992,7,8,,7", False),
        (",X3,X4,X5\n1990,1,2,3\n1991,4,5,6\n1992,7,8,NA", False),
        ("3 4 5\n1990 1 2 3\n1991 4 5 6\n1992 7 8 NA", False),
        ("Age,1990,1991,1992\n3,1,4,7\n4,2,5,8\n5+,3,6,\nTotal,6,15,15", True),
        ("Year,1990,1991,1992\n3,1,4,7\n4,2,5,8\n5,3,6,", False),
        ("year,age,n\n" + "".join(f"{1990 + i // 3},{3 + i % 3},{i + 1}\n" for i in range(8)), False),
        (HEAD + "1\n1 2 3\n4 5 6\n7 8 -1", True),
        ("\n1,2\n1990,1992  years\n3,5\n1\n1,2,\n3\n4,5\n6\n7,8\n-9\n", True),
    ],
)
def test_layouts(tmp_path, content, plus):
    table = read_ages(saved(tmp_path, content))
    np.testing.assert_array_equal(table, VALUES)
    assert (table.year.values.tolist(), table.age.values.tolist()) == ([1990, 1991, 1992], [3, 4, 5])
    assert table.attrs["plus_group"] == plus


def test_a_data_frame_either_way_round():
    frame = pd.DataFrame(VALUES, index=[1990, 1991, 1992], columns=[0, 1, 2])
    for source in (frame, frame.T):
        np.testing.assert_array_equal(read_ages(source), VALUES)
    assert "turned round" in read_ages(frame.T).attrs["remarks"]


@pytest.mark.parametrize(
    ("body", "expected"),
    [("2\n1 2 3", [[1, 2, 3]] * 3), ("3\n0.2", [[0.2] * 3] * 3), ("5\n1\n2\n3", [[1] * 3, [2] * 3, [3] * 3])],
)
def test_lowestoft_codes(tmp_path, body, expected):
    np.testing.assert_array_equal(read_ages(saved(tmp_path, HEAD + body)), expected)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (HEAD + "1\n1 2 3\n4 5\n7 8 9", "line 7.*3 rows of 3 values"),
        (HEAD + "1\n1 2 3\n4 x 6\n7 8 9", "line 7: 'x'"),
        (HEAD + "4\n1", "code is 4"),
        ("title\n1 2\n1990 1991\n3 5\n1\n1 2\n3 4\n5 6", "wrong way round"),
        ("year,catch\n1990,1\n1991,2", "not a table at age"),
        ("year,3,4,5\n1990,1,2,3\n1990,1,2,4", "second value for age 5 in 1990"),
        ("year,3,4,5,6 and over\n1990,1,2,3,4\n1991,1,2,4,5", "'6 and over' may be age 6"),
        ("year,,3,4,5\n1990,7,2,3,4\n1991,1,2,4,5", "no header may be age 2"),
        ("year,3,4,5,\n1990,1,2,3,\n1991,1,2,2,4\n1992,1,2,3,", "line 3: '4' stands past the last header"),
        ("year,age,a,b\n1990,1,2,3\n1990,2,2,4", "2 quantities"),
    ],
)
def test_refusals(tmp_path, content, cause):
    with pytest.raises(DataError, match=cause):
        read_ages(saved(tmp_path, content))


def test_tuning_rows_start_with_effort(tmp_path):
    content = (
        "t\n102\nTrawl 1\n1990 1991\n1 1 0.5 1\n2 3\n2 10 20\n4 10 -1\nSSB\n1991 1991\n1 1 0 0\n-1 -1\n1 7\n"
    )
    fleets = read_fleets(saved(tmp_path, content))
    np.testing.assert_array_equal(fleets["Trawl 1"], [[5, 10], [2.5, np.nan]])
    assert fleets["Trawl 1"].attrs["timing"] == 0.75
    assert fleets["SSB"].values.tolist() == [[7]]


TUNING = "t\n102\nA\n1990 1991\n1 1 0.5 1\n2 3\n1 10 20\n1 30 40\nB\n1990 1991\n1 1 0 0\n2 2\n1 7\n1 8\n"


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("1\n1 2 3 0\n4 5 6 0\n7 8 9 0", "line 6: .* this row has 4"),
        ("1\n1 2 3\n4 5 6\n7 8 9\n1 1 1", "line 9: .* one row more"),
        ("1\n1 2 3\n4 5 6", "line 7: .* ends here, after 2"),
        ("1\n1 2\n3 4 5 6\n7 8 9", "line 6: .* this row has 2"),
        ("1\n1 2 3\n4,5 6\n7 8 9", "line 7: '4,5' could be one number or two"),
        ("1\n1990 1 2\n1991 4 5\n1992 7 8", "line 6: .* after the year, but this row has 2"),
        ("1\n1991 1 2 3\n1992 4 5 6\n1993 7 8 9", "line 6: .* this row has 4"),
        ("2\n1 2 3\n4 5 6\n7 8 9", "line 7: .* 1 row of 3 values"),
        ("3\n0,2", "line 6: .* this row has 2"),
        ("5\n1\n2\n3\n4", "line 9: .* one row more"),
    ],
)
def test_a_table_has_the_size_that_its_header_states(tmp_path, body, cause):
    with pytest.raises(DataError, match=cause):
        read_ages(saved(tmp_path, HEAD + body))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("102", "101", "line 2: .* 1 fleets, but there are 2"),
        ("102", "103", "line 2: .* 3 fleets, but there are 2"),
        ("1 1 0.5 1", "1 1 0.5", "'A', line 5: needs four numbers"),
        ("1 1 0 0", "0 0", "'B', line 11: needs four numbers"),
        ("1 1 0 0", "1 1 0,0 0,25", "line 11: '0,0' could be"),
        ("1 1 0 0\n", "", "'B', line 11: needs four numbers"),
        ("2 2\n", "2\n", "line 12: needs the first and the last age"),
        ("1 30 40\n", "1 30 40\n1 50 60\n", "'A', line 9: .* one row more"),
        ("1 30 40\n", "", "'A', line 7: .* ends here"),
        ("1 7\n1 8", "1990 7\n1991 8", "'B', line 13: .* after the year"),
        ("B\n", "", "line 7: .* ends here"),
    ],
)
def test_a_tuning_file_has_what_its_headers_state(tmp_path, old, new, cause):
    with pytest.raises(DataError, match=cause):
        read_fleets(saved(tmp_path, TUNING.replace(old, new)))


@pytest.mark.parametrize(
    ("body", "keys"),
    [
        ("1\n1990 1 2 3\n1991 4 5 6\n1992 7 8 -1", {}),
        ("1\n1,0 2,0 3\n4 5,00 6\n7 8 -1", {"decimal": ","}),
        ("1\n1 2 3  ! ages 3,4 and 5\n4 5 6\n7 8 9999\nEnd of file", {"missing": [9999]}),
    ],
)
def test_years_before_rows_decimal_commas_and_missing_codes(tmp_path, body, keys):
    np.testing.assert_array_equal(read_ages(saved(tmp_path, HEAD + body), Options(**keys)), VALUES)


def test_a_plus_group_may_be_marked_at_a_younger_age_in_some_years(tmp_path):
    table = read_ages(saved(tmp_path, "year,3,4,4+,5,6+\n1990,1,,9,,\n1991,1,2,,3,4"))
    assert table.plus_age.values.tolist() == [4, 6] and table.sel(age=4).values.tolist() == [9, 2]
    with pytest.raises(DataError, match=r"4\+ is a plus group, yet there are older ages"):
        read_ages(saved(tmp_path, "year,3,4+,5,6\n1990,1,9,3,4\n1991,1,9,3,4"))
