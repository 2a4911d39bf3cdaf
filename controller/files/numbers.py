"""Numbers as spreadsheets write them."""

import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from functools import cached_property

from controller.documents.values import quoted

_PLAIN = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3})?")
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_CURRENCY = re.compile(r"^([+-]?)[$€£¥]\s*|\s*[$€£¥]$")
_GAP = "[ \u00a0\u202f'\u2019]"


def _notation(point: str, group: str) -> re.Pattern[str]:
    whole = rf"[0-9]*|[1-9][0-9]{{0,2}}(?:(?:{re.escape(group)}|{_GAP})[0-9]{{3}})+"
    return re.compile(rf"([+-]?)({whole})(?:{re.escape(point)}([0-9]+))?([eE][+-]?[0-9]{{1,3}})?")


_NOTATIONS = {".": _notation(".", ","), ",": _notation(",", ".")}


def _bare(cell: str) -> str:
    return _CURRENCY.sub(lambda match: match[1] or "", cell.replace("\u2212", "-"))


def _read(cell: str, point: str) -> Decimal | None:
    match = _NOTATIONS[point].fullmatch(cell)
    if match is None or not (match[2] or match[3]):
        return None
    sign, whole, fraction, exponent = match.groups("")
    return Decimal(f"{sign}{re.sub('[^0-9]', '', whole) or 0}.{fraction}{exponent}")


class NumberReader:
    """Reads one file's numbers. The file's other cells settle whether 1.050 is a thousand and fifty."""

    def __init__(self, cells: Callable[[], Iterable[str]], *, comma_separated: bool) -> None:
        self._cells = cells
        self._comma_separated = comma_separated

    def read(self, cell: str) -> int | Decimal:
        if cell.isascii() and cell.isdigit() and len(cell) < 19:
            return int(cell)
        bare = _bare(cell)
        if _EITHER.fullmatch(bare):
            point = self._point or ("." if self._comma_separated and "." in bare else None)
            if point is None:
                digits = re.sub("[.,]", "", bare)
                raise ValueError(
                    f"{quoted(cell)} is ambiguous: write {digits} if its mark separates thousands, "
                    f"or {bare}0 if it is a decimal mark"
                )
            number = _read(bare, point)
        elif _PLAIN.fullmatch(bare):
            number = Decimal(bare)
        elif (number := _read(bare, ".")) is None:
            number = _read(bare, ",")
        if number is None:
            raise ValueError(f"must be a number, not {quoted(cell)}")
        return number

    @cached_property
    def _point(self) -> str | None:
        points = set()
        for cell in self._cells():
            if "." in cell or "," in cell:
                readable = [point for point in _NOTATIONS if _read(_bare(cell), point) is not None]
                if len(readable) == 1:
                    points.add(readable[0])
        return points.pop() if len(points) == 1 else None
