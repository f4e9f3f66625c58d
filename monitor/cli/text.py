"""Figures and users' text, fit for a terminal."""

import json
from typing import Any


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def printable(text: str) -> str:
    """Control characters are spelled out, so that a name cannot steer the terminal or forge a line."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
