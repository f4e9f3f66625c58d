"""How one configuration differs from another, table by table."""

from collections.abc import Iterator, Mapping
from typing import Any

from monitor.settings.load import Settings

MOST_NAMED = 8


def altered(old: Mapping[str, Any], new: Mapping[str, Any]) -> set[str]:
    """The tables that are added, changed or removed."""
    return {name for name in old.keys() | new.keys() if old.get(name) != new.get(name)}


def describe(old: Settings, new: Settings) -> Iterator[str]:
    """A line for each kind of change. No value is quoted: it may be secret."""
    for key in "monitor", "web":
        if (before := getattr(old, key)) != (after := getattr(new, key)):
            yield f"[{key}] {_change(before, after)}"
    for key in "sources", "channels", "alarms", "outputs":
        before, after = getattr(old, key), getattr(new, key)
        for change in "added", "changed", "removed":
            names = sorted(
                name for name in altered(before, after) if _change(before.get(name), after.get(name)) == change
            )
            if names:
                more = f" and {len(names) - MOST_NAMED:,} more" * (len(names) > MOST_NAMED)
                yield f"{key} {change}: {', '.join(names[:MOST_NAMED])}{more}"


def _change(before: object, after: object) -> str:
    return "added" if before is None else "removed" if after is None else "changed"
