"""What a recording's columns are called, and what they hold."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

_WITH_UNIT = re.compile(r"(.*\S)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])")


@dataclass(frozen=True, slots=True)
class Column:
    position: int
    """From 1."""
    name: str
    """Without the unit, and unique in its file. A column with no heading goes by its position."""
    unit: str | None = None
    heading: str = ""
    """As the file has it."""
    is_time: bool = False
    is_numeric: bool = True

    @property
    def is_signal(self) -> bool:
        """Whether it may be counted. Without a heading, being a time is a guess, which the user can overrule."""
        return self.is_numeric and not (self.is_time and self.heading)

    def answers_to(self, text: str) -> bool:
        return text in (self.name, self.heading, split_heading(self.heading)[0])


def split_heading(heading: str) -> tuple[str, str | None]:
    """The name and the unit in `name (unit)` or `name [unit]`."""
    if not (match := _WITH_UNIT.fullmatch(heading)):
        return heading, None
    unit = (match[2] or match[3] or "").strip()
    return match[1], None if unit in ("", "-") else unit


def columns_from(headings: Sequence[str]) -> list[Column]:
    """Columns that share a name get `#` and their position after it, so that neither hides the other."""
    columns = []
    for position, heading in enumerate(headings, 1):
        name, unit = split_heading(heading)
        columns.append(Column(position, name or str(position), unit, heading))
    uses = Counter(column.name for column in columns)
    return [
        replace(column, name=f"{column.name}#{column.position}") if uses[column.name] > 1 else column
        for column in columns
    ]
