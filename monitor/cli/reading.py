"""The flags that say how to read a recording. A command takes the hints under the names of `hints`' parameters."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from monitor.errors import UsageError

if TYPE_CHECKING:
    from drivers.recordings import Hints


def flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def _hint(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Where a file is ambiguous")


Columns = Annotated[
    list[str] | None,
    flag("NAME|N", "A name, or a position from 1; may be repeated. Default: all that vary, but times."),
]
Unit = Annotated[str | None, flag("U", "The readings' unit, such as um/m or MPa. Default: the header's.")]
Rate = Annotated[float | None, flag("HZ", "Samples a second. Default: the time column's.")]
Modulus = Annotated[float | None, flag("MPA", "Young's modulus, for strain.")]
Scale = Annotated[float | None, flag("MPA_PER_UNIT", "Replaces the unit and the modulus.")]
Valid = Annotated[
    tuple[float, float] | None, flag("LOW HIGH", "Reject readings outside these limits, in their own unit.")
]

Delimiter = Annotated[str | None, _hint("MARK", "Between cells: comma, semicolon, tab, space, pipe or a character.")]
Decimal = Annotated[str | None, _hint("MARK", "The decimal mark: point or comma.")]
Encoding = Annotated[str | None, _hint("NAME", "Such as utf-8, utf-16-le, cp1252 or shift-jis.")]
HeaderLine = Annotated[int | None, _hint("N", "The line that names the columns, from 1; 0 for none.")]
DateOrder = Annotated[str | None, _hint("ORDER", "dmy, mdy or ymd.")]
TimeColumn = Annotated[str | None, _hint("NAME|N", "The column that holds the time, or none.")]
TimeUnit = Annotated[str | None, _hint("U", "Of a time in plain numbers: ns, us, ms, s, min, h or d.")]
Timezone = Annotated[str | None, _hint("ZONE", "Of times that state none, such as Europe/Prague. Default: UTC.")]
Sheet = Annotated[str | None, _hint("NAME|N", "The sheet of a workbook.")]
Group = Annotated[str | None, _hint("NAME|N", "One group of a file that has several.")]


def missing(texts: list[str]) -> list[float] | bool:
    """The channel key, from what `--missing` was given."""
    try:
        return texts != ["none"] and [float(text) for text in texts]
    except ValueError:
        raise UsageError("give one number each time, such as --missing -888, or only none", "--missing") from None


def check_rate(rate: float | None) -> None:
    if rate is not None and not 0 < rate < math.inf:
        raise UsageError("give a number of samples a second above 0", "--rate")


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
    timezone: str | None = None,
) -> "Hints":
    """Raises a `UsageError` that names the flag."""
    given = {key: value for key, value in locals().items() if value is not None}
    from drivers.recordings import Hints
    from monitor.settings.flags import from_flags

    return from_flags(Hints, given)


def hints_among(arguments: Mapping[str, Any]) -> "Hints":
    """From all the arguments of a command."""
    from drivers.recordings import Hints

    return hints(**{key: arguments[key] for key in arguments.keys() & Hints.model_fields})


def prepare() -> None:
    """Set the process up to read large files."""
    bytes(1 << 23)  # once glibc has freed so large a block, it reuses the memory of smaller ones without page faults
