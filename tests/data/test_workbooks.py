import datetime
import zipfile
from pathlib import Path

import openpyxl
import pytest

from gadus.data import limits
from gadus.data.errors import DataError
from gadus.data.options import Options
from gadus.data.read import read_table

XLS = Path(__file__).parent / "fixtures" / "made-up.xls"
ROWS = [["Year", "Catch"], [1990, 1200.5], [1991, 950], [1992, 0]]


def xlsx(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def ods(path, rows, extra=""):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows) + extra
    spaces = " ".join(
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text")
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="a">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return path


def test_each_format_whatever_its_extension(tmp_path):
    dated = [ROWS[0], *([datetime.date(year, 1, 1), catch] for year, catch in ROWS[1:])]
    book = xlsx(tmp_path / "a.csv", notes=[["Read me"], ["Made up in", 2024]], data=dated)
    for path in (XLS, ods(tmp_path / "a.ods", ROWS), book):
        columns = read_table(path).columns
        assert (columns["year"], columns["catch"]) == ([1990, 1991, 1992], [1200.5, 950, 0])


def test_sheets_named_for_roles_are_joined(tmp_path):
    path = xlsx(
        tmp_path / "a.xlsx", catch=ROWS, cpue=[["Year", "LL"], [1991, 3]], se=[["Year", "LL"], [1991, 0.2]]
    )
    assert read_table(path).frame.loc[1].to_dict() == {
        "year": 1991,
        "catch": 950,
        "index_LL": 3,
        "se_LL": 0.2,
    }


def test_rival_sheets_need_the_key(tmp_path):
    path = xlsx(tmp_path / "a.xlsx", cod=ROWS, ling=[ROWS[0], [1990, 7]])
    with pytest.raises(DataError, match=r"'cod', 'ling'.*\[data\] sheet"):
        read_table(path)
    for sheet in ("Ling", 2):
        assert read_table(path, Options(sheet=sheet)).columns["catch"] == [7]


@pytest.mark.parametrize("corner", ["XFD1048576", "Z300000"])
def test_a_stray_cell_in_a_far_corner(tmp_path, corner):
    book = openpyxl.load_workbook(xlsx(tmp_path / "a.xlsx", data=ROWS))
    book["data"][corner] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(DataError, match="limit of 5,000,000 cells"):
        read_table(tmp_path / "a.xlsx")


def test_a_cell_repeated_without_end(tmp_path):
    row = (
        '<table:table-row table:number-rows-repeated="1000000"><table:table-cell office:value-type="float" '
        'office:value="1" table:number-columns-repeated="16000"/></table:table-row>'
    )
    with pytest.raises(DataError, match=r"a\.ods"):
        read_table(ods(tmp_path / "a.ods", ROWS, row))


def test_a_zip_bomb(tmp_path):
    path = xlsx(tmp_path / "a.xlsx", data=ROWS)
    with (
        zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/x", "w") as part,
    ):
        for _ in range(21):
            part.write(bytes(10**7))
    with pytest.raises(DataError, match="unpacks to 210 MB"):
        read_table(path)


def test_workbooks_cut_short(tmp_path):
    for content in (XLS.read_bytes(), xlsx(tmp_path / "a.xlsx", data=ROWS).read_bytes()):
        (tmp_path / "cut").write_bytes(content[:1500])
        with pytest.raises(DataError, match=r"damaged|not a workbook"):
            read_table(tmp_path / "cut")


def test_limits_on_text(tmp_path):
    path = tmp_path / "a.csv"
    with path.open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(DataError, match="limit of 50 MB"):
        read_table(path)
    path.write_text("year," + ",".join(f"index_{i}" for i in range(101)) + "\n1990" + ",1" * 101)
    with pytest.raises(DataError, match="limit of 100 indices"):
        read_table(path)
    path.write_text("year,catch" + "," * 4000 + "\n" + "1990,1\n" * 2000)
    with pytest.raises(DataError, match="limit of 5,000,000 cells"):
        read_table(path)
