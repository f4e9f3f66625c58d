"""Choosing one of the tables in a file that has several."""

from collections.abc import Callable, Sequence

from drivers.recordings.errors import Unreadable


def pick(names: Sequence[str], wanted: str | None, what: str, has_readings: Callable[[str], bool]) -> str:
    """`what` is the name of the hint: sheet or group."""
    if wanted is None:
        names = list(filter(has_readings, names)) or names[:1]
        if len(names) == 1:
            return names[0]
        if not names:
            raise Unreadable("the file is empty; name one with readings")
        problem = f"{len(names)} {what}s hold readings"
    else:
        by_position = {str(position): name for position, name in enumerate(names, 1)}
        if found := wanted if wanted in names else by_position.get(wanted):
            return found
        problem = f"there is no {what} {wanted!r}"
    raise Unreadable(f"{problem}; give --{what} NAME, one of {', '.join(map(repr, names[:20]))}")
