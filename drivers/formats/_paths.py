"""Any JSON value, as its leaves by path."""

from collections.abc import Collection, Iterator
from typing import Any

from drivers.formats import Malformed
from drivers.formats._readings import quote
from drivers.limits import LONGEST_TOPIC, MOST_SIGNALS


def leaves(value: Any, whole: Collection[str] = ()) -> dict[str, Any]:
    """A path joins keys, and positions from 1, with dots. What stands at a path in `whole` is not taken apart."""
    found: dict[str, Any] = {}
    for path, leaf in _walk(value, "", whole):
        if path in found:
            raise Malformed(f"two values have the path {quote(path)}; rename a key that holds a dot")
        found[path] = leaf
        if len(found) > MOST_SIGNALS:
            raise Malformed(
                f"it has more than {MOST_SIGNALS} values; name its lists in the format's samples or records"
            )
    return found


def _walk(value: Any, path: str, whole: Collection[str]) -> Iterator[tuple[str, Any]]:
    if len(path) > LONGEST_TOPIC:
        raise Malformed(f"the path {quote(path)} is longer than {LONGEST_TOPIC} characters")
    if (path or ".") in whole or not isinstance(value, dict | list):
        yield path or ".", value
        return
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value, 1):
        yield from _walk(inner, f"{path}.{key}" if path else str(key), whole)
