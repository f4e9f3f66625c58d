"""The closed cycles of an open period, as one chunk for each commit, so that a commit packs and writes only what is
new. An alarm waits for a commit, and grouping and compressing every channel's cycles would take most of that wait."""

import zlib
from collections.abc import Iterable, Sequence

from drivers.arrays import Floats
from monitor.history.cycle_table import NO_CYCLES, CycleTable, list_cycles

MOST_LISTED = 8192  # cycles; more take less room as a table
BATCH = 65_536  # cycles grouped at a time, which bounds the memory for it
_LIST = b"\0"  # a table starts as zlib does


def chunk_of(closed: Floats) -> bytes:
    """From rows of (low, high)."""
    if len(closed) > MOST_LISTED:
        table = NO_CYCLES
        for start in range(0, len(closed), BATCH):
            table = CycleTable.merge(table, CycleTable.of(closed[start : start + BATCH]))
        return table.to_bytes(quickly=True)
    listed = list_cycles(closed)
    return _LIST + zlib.crc32(listed).to_bytes(4, "little") + listed


def packed_table_of(chunks: Sequence[bytes]) -> bytes:
    """For a period that closes."""
    return chunks[0] if len(chunks) == 1 and chunks[0][:1] != _LIST else table_of(chunks).to_bytes(quickly=True)


def table_of(chunks: Iterable[bytes]) -> CycleTable:
    """ValueError or zlib.error if a chunk is damaged."""
    tables, lists = [], []
    for chunk in chunks:
        if chunk[:1] != _LIST:
            tables.append(CycleTable.from_bytes(chunk))
        elif chunk[1:5] == zlib.crc32(listed := chunk[5:]).to_bytes(4, "little"):
            lists.append(listed)
        else:
            raise ValueError("the cycles of an open period fail their checksum")
    return CycleTable.of_listed(b"".join(lists), *tables)
