"""Tables in .xlsx, .xls and .ods workbooks."""

import zipfile
from pathlib import Path
from typing import Any

from pnjax.errors import InputError
from pnjax.formats.files import MAX_TEXT_BYTES, damage_reported, optional_library
from pnjax.formats.numbers import Cell, tidy
from pnjax.formats.tables import Row, Table, find_tables
from pnjax.formats.traces.delimited import split_rows

MAX_UNPACKED_BYTES = 10 * MAX_TEXT_BYTES


def _cell(value: Any) -> Cell:
    return float(value) if type(value) in (int, float) else tidy(str(value))


def _refuse_oversized(path: Path) -> None:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"{path} unpacks to over {MAX_UNPACKED_BYTES / 1e6:.0f} MB; save the trace's sheet alone"
                )


def spreadsheet_tables(path: Path, decimal: str | None = None) -> list[Table]:
    calamine = optional_library("python_calamine", "a spreadsheet")
    with damage_reported(path, "a spreadsheet"), path.open("rb") as stream:
        _refuse_oversized(path)
        workbook = calamine.CalamineWorkbook.from_filelike(stream)
        sheets = {
            sheet.name: workbook.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            for sheet in workbook.sheets_metadata
            if sheet.typ == calamine.SheetTypeEnum.WorkSheet
        }
    tables = []
    for title, records in sheets.items():
        rows = [Row(number, tuple(map(_cell, record))) for number, record in enumerate(records, start=1)]
        if all(len(row.cells) == 1 for row in rows):  # a CSV opened with the wrong separator
            rows = split_rows("\n".join(row.text for row in rows), str(path), decimal)
        tables += find_tables(rows, title)
    return tables
