"""Users' text, fit to be handed to somebody else."""

import re
import unicodedata

_URL = re.compile(r"(?<=\w://)(?:\S*@)?([^\s/?#]*)(\S*)")


def shown(text: str) -> str:
    """A URL is cut to its host, since any other part may be a key. Control characters are spelled out."""
    text = _URL.sub(lambda url: url[1] + ("/…" if url[2].strip("/") else url[2]), text)
    return "".join(
        letter if letter.isprintable() or unicodedata.category(letter) == "Zs" else repr(letter)[1:-1]
        for letter in text
    )
