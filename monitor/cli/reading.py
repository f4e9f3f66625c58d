"""The flags that say how to read a recording. A command takes them under the names of `hints`' parameters."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from drivers.recordings import Hints


def _flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Where a file is ambiguous")


Delimiter = Annotated[str | None, _flag("MARK", "Between cells: comma, semicolon, tab, space, pipe or a character.")]
Decimal = Annotated[str | None, _flag("MARK", "The decimal mark: point or comma.")]
Encoding = Annotated[str | None, _flag("NAME", "Such as utf-8, utf-16-le, cp1252 or shift-jis.")]
HeaderLine = Annotated[int | None, _flag("N", "The line that names the columns, from 1; 0 for none.")]
DateOrder = Annotated[str | None, _flag("ORDER", "dmy, mdy or ymd.")]
TimeColumn = Annotated[str | None, _flag("NAME|N", "The column that holds the time, or none.")]
TimeUnit = Annotated[str | None, _flag("U", "Of a time in plain numbers: ns, us, ms, s, min, h or d.")]
Sheet = Annotated[str | None, _flag("NAME|N", "The sheet of a workbook.")]
Group = Annotated[str | None, _flag("NAME|N", "The group of a TDMS file.")]


def hints(
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    date_order: str | None = None,
    time_column: str | None = None,
    time_unit: str | None = None,
    sheet: str | None = None,
    group: str | None = None,
) -> "Hints":
    """Raises a `Mistake` that names the flag."""
    given = {key: value for key, value in locals().items() if value is not None}
    from drivers.recordings import Hints
    from monitor.settings.flags import from_flags

    return from_flags(Hints, given)
