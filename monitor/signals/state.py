"""Saving and restoring the parts of a channel group.

Each part is saved as a table with a column for each of its arrays, so a thousand channels cost a few long lists and
not a thousand documents. The names of parts and columns are stored: to change one, write a migration.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from drivers.arrays import Floats

Columns = dict[str, list[Any]]
State = dict[str, Any]
"""One row of a part's columns."""


def finite_column(figures: Floats) -> list[float | None]:
    """For JSON, which has no NaN or infinity."""
    column: list[float | None] = figures.tolist()
    for row in (~np.isfinite(figures)).nonzero()[0].tolist():
        column[row] = None
    return column


def values_of(record: Any) -> list[Any]:
    """Those of a dataclass with numbers, text and lists of them. `astuple` takes ten times as long."""
    values = (getattr(record, name) for name in record.__dataclass_fields__)
    return [each.copy() if isinstance(each, list) else each for each in values]


class Part:
    """A step of the pipeline that has state. `names` has the channel or plane that each of its rows belongs to."""

    saved: ClassVar[tuple[str, ...]] = ()
    """The attributes to save: arrays with an entry for each row."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)

    def snapshot(self) -> Columns:
        """A copy that can be written as JSON."""
        return {name: getattr(self, name).tolist() for name in self.saved}

    def restore(self, row: int, state: State) -> None:
        for name in self.saved:
            getattr(self, name)[row] = state[name]


class SavedParts:
    """Saved tables, by part and row name. Of two tables that hold the same rows, the later one counts."""

    def __init__(self, tables: Iterable[Mapping[str, Any]] = ()) -> None:
        self._states: defaultdict[str, dict[str, list[State]]] = defaultdict(dict)
        for table in tables:
            found, columns = defaultdict(list), table["columns"]
            for name, *values in zip(table["rows"], *columns.values(), strict=True):
                found[name].append(dict(zip(columns, values, strict=True)))
            self._states[table["part"]] |= found

    @staticmethod
    def snapshot(parts: Mapping[str, Part]) -> list[dict[str, Any]]:
        tables = ({"part": key, "rows": part.names, "columns": part.snapshot()} for key, part in parts.items())
        return [table for table in tables if table["rows"] and table["columns"]]

    def names(self, part: str) -> Collection[str]:
        return self._states[part].keys()

    def get(self, part: str, name: str) -> State:
        return self._states[part][name][0]

    def add(self, part: str, name: str, state: State) -> None:
        self._states[part].setdefault(name, []).append(state)

    def move_into(self, parts: Mapping[str, Part], skip: Collection[str] = ()) -> None:
        """Restore every row of these parts that was saved, but for the names in `skip`. What is not used stays here."""
        for key, part in parts.items():
            for row, name in enumerate(part.names):
                if name not in skip and (states := self._states[key].get(name)):
                    part.restore(row, states.pop(0))

    def discard(self, name: str) -> None:
        for states in self._states.values():
            states.pop(name, None)

    def tables(self) -> list[dict[str, Any]]:
        """Rows that were saved at different times may have different columns, and then cannot share a table."""
        tables: dict[tuple[str, ...], dict[str, Any]] = {}
        for part, by_name in self._states.items():
            for name, state in ((name, state) for name, states in by_name.items() for state in states):
                table = tables.setdefault((part, *state), {"part": part, "rows": [], "columns": {}})
                table["rows"].append(name)
                for key, value in state.items():
                    table["columns"].setdefault(key, []).append(value)
        return list(tables.values())
