"""The compiled code makes the cycle tables and chunks that NumPy makes, to the bit."""

import zlib
from unittest.mock import patch

import numpy as np
import pytest

from monitor.history import cycle_table
from monitor.history.cycle_chunks import chunk_of, packed_table_of, table_of
from monitor.history.cycle_table import CycleTable

compiled = pytest.importorskip("monitor.history._tables", reason="it is not compiled")


def outcome(parts):
    chunks = [chunk_of(part) for part in parts]
    table = table_of(chunks)
    merged = CycleTable.merge(table, table.scaled(-1.1), *map(CycleTable.of, parts))
    columns = [np.array(each._columns()).tobytes() for each in (table, merged)]
    listed = [chunk if chunk[:1] == b"\0" else zlib.decompress(chunk) for chunk in chunks]
    return listed, columns, merged.to_bytes(), zlib.decompress(packed_table_of(chunks))


def assert_both_agree(*parts):
    with np.errstate(all="ignore"):
        with patch.object(cycle_table, "compiled", None):
            expected = outcome(parts)
        assert outcome(parts) == expected


@pytest.mark.parametrize("sizes", [[0], [1], [2, 0, 300], [3000, 3000], [8193, 5]], ids=str)
@pytest.mark.parametrize("deviation", [1e-13, 0.5, 30, 3e4, 1e40])
def test_cycles_of_any_number_and_size(sizes, deviation):
    random = np.random.default_rng(len(sizes))
    parts = [np.sort(random.normal(deviation, deviation, (size, 2))) for size in sizes]
    assert_both_agree(*parts)
    assert_both_agree(*(part.round() for part in parts))


def test_ranges_on_the_edges_of_groups():
    edges = np.outer([0.5, 2, 4, 64], cycle_table._EDGES).ravel()
    ranges = np.r_[edges, np.nextafter(edges, 0), np.nextafter(edges, 999)]
    assert_both_agree(np.c_[-ranges / 2, ranges / 2])
    np.testing.assert_allclose(cycle_table._EDGES, 2 ** (np.arange(128) / 128), rtol=1e-14)


def test_a_usual_table_is_not_left_to_numpy():
    closed = np.sort(np.random.default_rng(0).normal(0, 300, (1000, 2)))
    assert compiled.merge_listed(compiled.list_cycles(closed))


@pytest.mark.parametrize("size", [0, 1, 5, 6, 7, 64, 257, 258, 259, 300, 2000])
def test_zlib_reads_back_any_bytes(size):
    random, length = np.random.default_rng(size), 40 * size
    noise = random.integers(256, size=length)
    runs = np.repeat(noise[:600], random.integers(1, 300, min(length, 600), dtype=np.intp))
    for planes in noise, noise * 0, noise * 0 + 7, noise % 2, np.resize(runs, length), random.geometric(0.3, length):
        planes = planes.astype(np.uint8).tobytes()
        assert zlib.decompress(compiled.deflated(planes), -15) == planes


def test_no_code_is_longer_than_deflate_allows():
    uses = [2, 3]
    while len(uses) < 20:  # these make the deepest tree
        uses.append(uses[-1] + uses[-2] + 1)
    plane = np.random.default_rng(0).permutation(np.repeat(np.arange(1, 21, dtype=np.uint8), uses)).tobytes()
    assert zlib.decompress(compiled.deflated(plane * 40), -15) == plane * 40
