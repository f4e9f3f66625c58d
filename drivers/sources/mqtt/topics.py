"""Matching topics to subscriptions."""

from collections.abc import Iterable
from itertools import zip_longest

_REWRITTEN = str.maketrans(".*", "/+")


def overlap(one: str, other: str) -> bool:
    """Whether some topic matches both, of which either may hold wildcards."""
    for levels in zip_longest(one.split("/"), other.split("/")):
        if "#" in levels:
            return True
        if None in levels or (levels[0] != levels[1] and "+" not in levels):
            return False
    return True


def restored(topic: str, patterns: Iterable[str]) -> str | None:
    """The topic as a subscription spells it, if one matches it once RabbitMQ has turned . into / and * into +."""
    for pattern in patterns:
        if overlap(topic, pattern.translate(_REWRITTEN)):
            levels, spelt = topic.split("/"), []
            for level in pattern.removesuffix("#").split("/")[: -1 if pattern.endswith("#") else None]:
                taken = level.count(".") + 1
                spelt.append(".".join(levels[:taken]).replace("+", "*"))
                del levels[:taken]
            if overlap(whole := "/".join(spelt + levels), pattern):
                return whole
    return None
