"""Each sheet of an .xls, .xlsx, .xlsb or .ods workbook as a table."""

import io
from contextlib import suppress
from datetime import timedelta
from functools import partial
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook

from streamcast.errors import RecordingError
from streamcast.recordings import limits
from streamcast.recordings.members import Member
from streamcast.recordings.table import Table, find_table


def read_workbook(member: Member) -> list[Table]:
    with member.open() as file:
        data = file.read(limits.IN_MEMORY_BYTES + 1)
    limits.check_unpacked(len(data), limits.IN_MEMORY_BYTES)
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        limits.check_tables(len(workbook.sheet_names))
        sheets = [workbook.get_sheet_by_name(name) for name in workbook.sheet_names]
    except (KeyboardInterrupt, RecordingError):
        raise
    except BaseException as error:
        # A panic in the parser arrives as a BaseException that cannot be imported.
        reason = error if isinstance(error, CalamineError) else "it is damaged"
        raise RecordingError(f"cannot be read as a workbook ({reason}); save it as CSV") from error
    tables = []
    for sheet in sheets:
        limits.check_columns(sheet.width)
        title = f"{member.title} {sheet.name}" if len(sheets) == 1 else sheet.name
        with suppress(RecordingError):  # a sheet of notes or charts
            tables += (
                [find_table(sheet.name, title, partial(_rows, sheet), "")] if sheet.height else []
            )
    return tables


def _rows(sheet: Any) -> Any:
    for row in sheet.iter_rows():
        yield [cell.total_seconds() if isinstance(cell, timedelta) else cell for cell in row]
