"""xls and ODS workbooks, read by calamine in a process of its own.

That library lays out every cell before it tells their number, and aborts if memory runs out, as a file of a few
kilobytes can make it do. This file is also the program of that process, so it imports nothing from jaxtremes.
"""

import io
import json
import math
import subprocess
import sys
from contextlib import suppress

Cells = list[list[str | float]]
# The library and Python hold a cell in some 80 bytes, and the limit on size counts it as 8.
_BASE_BYTES, _BYTES_A_BYTE = 200e6, 10
_BASE_SECONDS, _SECONDS_A_MEGABYTE = 5, 2


def read_sheets(data: bytes, unpacked: int, limit: float) -> dict[str, tuple[bool, Cells | None]] | None:
    """For each title: whether the sheet is visible, and its cells, or None if they pass ``limit`` bytes.

    None if reading needs more memory than that limit allows.
    """
    seconds = _BASE_SECONDS + math.ceil(_SECONDS_A_MEGABYTE * unpacked / 1e6)
    command = [sys.executable, "-P", __file__, str(limit), str(seconds), *map(str, sys.path)]
    try:
        # The child limits its own CPU time where it can; the clock must allow for a busy machine.
        done = subprocess.run(command, input=data, capture_output=True, timeout=10 * seconds, check=False)
    except subprocess.TimeoutExpired:
        raise RuntimeError("reading it does not end") from None
    if done.returncode == 0:
        return {title: (is_visible, cells) for title, is_visible, cells in json.loads(done.stdout)}
    said = done.stderr.decode(errors="replace").strip()
    if "memory allocation" in said or "MemoryError" in said:
        return None
    raise RuntimeError(said.rpartition("\n")[2].split(": ", 1)[-1] or "reading it does not end")


def _cap(memory: float, seconds: int) -> None:
    with suppress(ImportError):  # Windows has no such limits
        import resource

        for kind, most in (resource.RLIMIT_CORE, 0), (resource.RLIMIT_CPU, seconds), (resource.RLIMIT_DATA, memory):
            with suppress(ValueError, OverflowError):  # the limit is lower already, or infinite
                resource.setrlimit(kind, (int(most), int(most)))


def _write_sheets(limit: float) -> None:
    import python_calamine

    book, sheets = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read())), []
    for facts in book.sheets_metadata:
        sheet, cells = book.get_sheet_by_name(facts.name), None
        if 8 * (sheet.total_height + 1) * (sheet.total_width + 1) <= limit:
            cells = sheet.to_python(skip_empty_area=False)
        sheets.append((facts.name, facts.visible == python_calamine.SheetVisibleEnum.Visible, cells))
    sys.stdout.write(json.dumps(sheets, default=str))


if __name__ == "__main__":
    sys.path[:] = sys.argv[3:]
    _cap(_BASE_BYTES + _BYTES_A_BYTE * float(sys.argv[1]), int(sys.argv[2]))
    _write_sheets(float(sys.argv[1]))
