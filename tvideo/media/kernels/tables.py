"""A table of numbers in text, as spreadsheets, scripts and people write it."""

import codecs
import csv
import re
import warnings
from typing import NamedTuple

import numpy as np

from tvideo.errors import InputError, TVideoWarning

_DELIMITERS = (";", "\t", " ", "|", ",")  # on a tie the comma loses: it may be a decimal mark
_NUMBER = re.compile(r"[+-]?((\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?(?<!,)|nan|inf(inity)?)", re.I)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SHEET_ERROR = r"#(N/A|NV|[A-Z/0]+[!?]|#+(?=[,;\t]))"
_COMMENT = re.compile(rf"\s*(?!{_SHEET_ERROR})(#|%|//)")
_PLAIN = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " "}
    | dict.fromkeys("[]{}\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\x1a", "")
)
_SAMPLED_LINES = 200


class _Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def numbers(self) -> int:
        return sum(1 for cell in self.cells if _NUMBER.fullmatch(cell))


def parse_table(content: bytes) -> np.ndarray:
    """Return the numbers in a text file without titles, comments and labels.

    A table that could be read in two ways is refused.
    """
    lines = [
        (number, line)
        for number, line in enumerate(_decoded(content).translate(_PLAIN).splitlines(), 1)
        if line.strip() and not _COMMENT.match(line)
    ]
    sample = lines[:: len(lines) // _SAMPLED_LINES + 1]
    delimiter = max(_DELIMITERS, key=lambda d: sum(row.numbers for row in _split(sample, d)))
    header, body = _header_and_body(_split(lines, delimiter))
    body = _without_labels(header, body)
    _check_cells(body)
    if delimiter == ",":
        _check_commas_are_delimiters(body)
    _check_decimal_marks(body, delimiter)
    return np.array([[float(cell.replace(",", ".")) for cell in row.cells] for row in body])


def _decoded(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    if b"\0" in content.rstrip(b"\0"):
        big_endian = content[::2].count(0) > content[1::2].count(0)
        return content.decode("utf-16-be" if big_endian else "utf-16-le", errors="replace")
    return content.rstrip(b"\0").decode(errors="replace")  # digits are alike in every code page


def _split(lines: list[tuple[int, str]], delimiter: str) -> list[_Row]:
    rows = []
    for number, line in lines:
        text = " ".join(line.split()).rstrip(";,") if delimiter == " " else line
        if '"' in text:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        else:
            cells = text.split(delimiter)
        cells = [cell.strip().strip("'") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if any(cell.strip(",;") for cell in cells):
            rows.append(_Row(number, cells))
    return rows


def _header_and_body(rows: list[_Row]) -> tuple[list[str], list[_Row]]:
    """Return the header's cells, and the rows from the first to the last that hold numbers."""
    counts = [row.numbers for row in rows]
    data = [
        index
        for index, (row, count) in enumerate(zip(rows, counts, strict=True))
        if 2 * count > sum(map(bool, row.cells)) or _starts_like_data(row)
        if count > 1 or len(row.cells) >= max(counts) or not any(row.cells[1:])
    ]
    if not data:
        raise InputError("There is no table of numbers; give .npy, .mat, a picture or a table.")
    header, body = rows[data[0] - 1].cells if data[0] else [], rows[data[0] : data[-1] + 1]
    while not any(row.cells[0] for row in body):  # the table starts in a later column
        header, body = header[1:], [_Row(row.line, row.cells[1:]) for row in body]
    return header, body


def _starts_like_data(row: _Row) -> bool:
    return bool(_NUMBER.fullmatch(row.cells[0]) or re.match(_SHEET_ERROR, row.cells[0]))


def _without_labels(header: list[str], body: list[_Row]) -> list[_Row]:
    top = body[0].cells
    if len(body) > 1 and not _NUMBER.fullmatch(top[0]) and _counts_up(top[1:], shortest=1):
        header, body = ["", *top[1:]], body[1:]
    elif not header and _are_labels(top, [row.cells for row in body[1:]]):
        _warn(f"Line {body[0].line} of the kernel counts up, and is taken as column labels.")
        header, body = top, body[1:]
    first, rest = [row.cells[0] for row in body], [row.cells[1:] for row in body]
    has_corner = len(header) == len(body[0].cells) and not header[0]
    is_text = len(body) > 1 and not any(map(_NUMBER.fullmatch, first))
    if not (has_corner or is_text):
        if not _are_labels(first, list(zip(*rest, strict=False))):
            return body
        _warn("The kernel's first column counts up, and is taken as row labels.")
    return [_Row(row.line, row.cells[1:]) for row in body]


def _are_labels(cells: list[str], others: list[list[str]] | list[tuple[str, ...]]) -> bool:
    """Return whether `cells` are index labels.

    They are if they count up, and the other lines either have fractions or are square without them.
    """
    if not _counts_up(cells, shortest=3):
        return False
    has_fractions = any(not cell.lstrip("+-").isdigit() for line in others for cell in line)
    return has_fractions or len(others) == len(cells)


def _counts_up(cells: list[str], shortest: int) -> bool:
    starts = (0, 1, -(len(cells) // 2))
    return len(cells) >= shortest and any(
        cells == [str(start + step) for step in range(len(cells))] for start in starts
    )


def _check_cells(body: list[_Row]) -> None:
    for row in body:
        for cell in row.cells:
            if not _NUMBER.fullmatch(cell):
                found = f"{cell[:30]!r}, which is no number" if cell else "an empty cell"
                raise InputError(f"Line {row.line} has {found}; write a plain number there.")
        if len(row.cells) != len(body[0].cells):
            raise InputError(
                f"Line {row.line} has {len(row.cells)} number(s) and line {body[0].line} has "
                f"{len(body[0].cells)}; make the rows equally long."
            )


def _check_commas_are_delimiters(body: list[_Row]) -> None:
    """Refuse a table such as `0,25,0,5`, which may be four integers or two fractions."""
    cells = [cell for row in body for cell in row.cells]
    if len(body[0].cells) % 2 or not all(cell.isdigit() for cell in cells):
        return
    wholes, fractions = cells[::2], cells[1::2]
    if set(wholes) == {"0"} and any(map(int, fractions)):
        raise InputError(
            f"The commas in line {body[0].line} may part numbers or be decimal marks; "
            "write decimal points, or part the numbers with semicolons."
        )


def _check_decimal_marks(body: list[_Row], delimiter: str) -> None:
    """Refuse a number such as `1,234` beside `987` or `0.5`, as its comma is ambiguous."""
    cells = [(row.line, cell) for row in body for cell in row.cells]
    marked = {mark: [(line, cell) for line, cell in cells if mark in cell] for mark in ",."}
    has_other_scale = all(marked.values()) or any(c.isdigit() and int(c) for _, c in cells)
    # Points group thousands only where commas are decimal marks, as semicolons suggest.
    suspects = ",." if delimiter == ";" or marked[","] else ","
    doubtful = [
        place
        for mark in suspects
        if has_other_scale and all(_GROUPED.fullmatch(cell) for _, cell in marked[mark])
        for place in marked[mark]
    ]
    if doubtful:
        raise InputError(
            "In line {}, {} may be a fraction or thousands; write decimal points, and no "
            "thousands separators.".format(*doubtful[0])
        )


def _warn(message: str) -> None:
    warnings.warn(message, TVideoWarning, stacklevel=2)
