from drivers.arrays import Floats

def merge(columns: Floats, /) -> bytearray | None:
    """The five columns of the merged table. None without a row, or if the groups lie too far apart."""

def merge_listed(listed: bytes, /) -> bytearray | None:
    """The same, for the cycles that a chunk lists."""

def list_cycles(closed: Floats, /) -> bytes:
    """What a chunk lists for rows of (low, high)."""

def planes(columns: Floats, /) -> bytes:
    """A stored table before it is compressed."""

def deflated(planes: bytes, /) -> bytes:
    """A deflate stream, without zlib's header and checksum."""
