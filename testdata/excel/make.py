"""Writes the workbooks of this folder with openpyxl. Each sheet of forms.xlsx is one way in which people lay out a table."""

from collections.abc import Sequence
from datetime import date, datetime
from pathlib import Path

from openpyxl import Workbook
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from openpyxl.worksheet.worksheet import Worksheet

FOLDER = Path(__file__).parent


def new_workbook() -> Workbook:
    workbook = Workbook()
    workbook.remove(workbook.active)
    return workbook


def add(
    workbook: Workbook,
    name: str,
    rows: Sequence[Sequence[object]],
    formats: dict[str, str] | None = None,
    merged: Sequence[str] = (),
) -> Worksheet:
    sheet = workbook.create_sheet(name)
    for row in rows:
        sheet.append(row)
    for column, pattern in (formats or {}).items():
        for cell in sheet[column]:
            cell.number_format = pattern
    for cells in merged:
        sheet.merge_cells(cells)
    return sheet


def loans() -> Workbook:
    """One table, beside a cover, a hidden sheet and an empty one."""
    workbook = new_workbook()
    add(workbook, "Read me", [["Loans by branch"], ["Made up for a test"]])
    rows: list[list[object]] = [
        [],
        [None, "Loans by branch,\nin euros"],
        [],
        [None, "BRANCH", "DAY", "AMOUNT", "SECURED", "REMARK"],
        [None, "007", date(2024, 3, 28), 4.35, True, 'two\nlines, "quoted"'],
        [],
        [None, 12, date(2024, 2, 1), 1.234, False, "NA"],
        [None, "A1 ", datetime(2024, 12, 31), "#N/A", None, "#N/A"],
        [],
        [None, "Source: the branches' ledgers"],
    ]
    add(workbook, "Loans", rows, {"B": "000", "D": "#,##0.0"}, ["B2:F2"])
    add(workbook, "Lookup", [["A", "B"], [1, 2]]).sheet_state = "hidden"
    add(workbook, "Empty", [])
    return workbook


def forms() -> Workbook:
    workbook = new_workbook()
    add(workbook, "Bad cell", [["Two\nlines"], [], ["K", "V"], ["a", 1], ["b", "#DIV/0!"], ["c", 3]])
    add(workbook, "Error in text", [["K", "V"], ["a", "x"], ["#REF!", "y"]])
    add(workbook, "Formula", [["K", "V", "TWICE"], ["a", 1, "=B2*2"], ["b", 2, "=B3*2"]])
    add(workbook, "Repeat", [["K", "V"], ["a\nb", 1], ["c", 2], ["c", 3]])
    groups: list[list[object]] = [["K", "YEAR", "V"], ["a", 2023, 1], [None, 2024, 2], ["b", None, 3]]
    add(workbook, "Merged keys", groups, merged=["A2:A3", "B3:B4"])
    add(workbook, "Merged values", [["K", "V"], ["a", 5], ["b"]], merged=["B2:B3"])
    tall: list[list[object]] = [["K", "Exports", None], [None, "V", "W"], ["a", 1, 2]]
    add(workbook, "Two header rows", tall, merged=["A1:A2", "B1:C1"])
    add(workbook, "Months", [["K", "V"], [date(2024, 1, 1), 1], [date(2024, 2, 1), 2]], {"A": "mmm-yy"})
    add(workbook, "Typed commas", [["K", "V"], [10.1, 1.234], [10.2, "2,5"]])
    add(workbook, "Years across", [["K", 2023, 2024], ["a", 1.5, None], ["b", 3, 4]])
    add(workbook, "Beside", [["K", "V"], ["a", 1], ["b", 2, None, "check this"]])
    return workbook


def mac() -> Workbook:
    workbook = new_workbook()
    workbook.epoch = CALENDAR_MAC_1904
    add(workbook, "Days", [["K", "V"], ["a", datetime(2024, 3, 28, 14, 5, 59)]])
    return workbook


def far() -> Workbook:
    """A small file whose rows are all as wide as a sheet can be."""
    workbook = new_workbook()
    add(workbook, "Far", [[1]] * 7000)["XFD1"] = "x"
    return workbook


if __name__ == "__main__":
    for make in (loans, forms, mac, far):
        make().save(FOLDER / f"{make.__name__}.xlsx")
