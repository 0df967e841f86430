"""Tables in .xlsx, .xls and .ods workbooks."""

from pathlib import Path

from pnjax.errors import InputError
from pnjax.formats.files import MAX_TEXT_BYTES, damage_reported, optional_library, unzipped_size
from pnjax.formats.tables.delimited import split_rows
from pnjax.formats.tables.table import Row, Table, find_tables, with_shared_remarks
from pnjax.formats.text.numbers import as_cell

MAX_UNPACKED_BYTES = 10 * MAX_TEXT_BYTES


def spreadsheet_tables(path: Path, decimal: str | None = None) -> list[Table]:
    calamine = optional_library("python_calamine", "a spreadsheet")
    with damage_reported(path, "a spreadsheet"), path.open("rb") as stream:
        if unzipped_size(path) > MAX_UNPACKED_BYTES:
            raise InputError(f"{path} unpacks to over {MAX_UNPACKED_BYTES // 10**6} MB; save one sheet alone")
        workbook = calamine.CalamineWorkbook.from_filelike(stream)
        sheets = {
            sheet.name: workbook.get_sheet_by_name(sheet.name, load_merged_cells=False).to_python(
                skip_empty_area=False
            )
            for sheet in workbook.sheets_metadata
            if sheet.typ == calamine.SheetTypeEnum.WorkSheet
        }
    tables = []
    for title, records in sheets.items():
        rows = [Row(number, tuple(map(as_cell, record))) for number, record in enumerate(records, start=1)]
        if all(len(row.cells) == 1 for row in rows):  # a CSV opened with the wrong separator
            rows = split_rows("\n".join(row.text for row in rows), str(path), decimal)
        tables += find_tables(rows, title)
    return with_shared_remarks(tables)
