import numpy as np
import pytest

from monitor.signals import _rows, rows

WIDTHS = 1, 2, 3, 7, 8, 9, 33, 200


@pytest.mark.parametrize("width", WIDTHS)
def test_extremes_equal_the_reference(width):
    random = np.random.default_rng(width)
    values = random.normal(size=(200, width))
    for odd in np.nan, np.inf, -np.inf, 1e308, -1e308:
        values[random.integers(100, size=50), random.integers(width, size=50)] = odd
    _rows.extremes(values, compiled := np.empty((2, 200)))
    rows.extremes(values, expected := np.empty((2, 200)))
    assert np.array_equal(compiled, expected, equal_nan=True)


@pytest.mark.parametrize("width", WIDTHS)
def test_moments_equal_the_reference(width):
    values = 1e6 + np.random.default_rng(width).integers(-999, 999, (20, width)) / 64  # so no order of summing rounds
    _rows.moments(values, compiled := np.empty((2, 20)))
    rows.moments(values, expected := np.empty((2, 20)))
    assert np.array_equal(compiled, expected)


@pytest.mark.parametrize("most", [0, 1, 5, 16])
def test_appending_equals_the_reference(most):
    random = np.random.default_rng(most)
    both = [([bytearray() for _ in range(4)], np.zeros(4, np.int64)) for _ in range(2)]
    for _ in range(200):
        chosen, values = random.permutation(4)[:3].astype(np.int64), random.normal(size=(3, random.integers(1, 20)))
        lengths, emptied, held = random.integers(1, values.shape[1] + 1, 3), random.integers(12), []
        for module, (buffers, sizes) in zip((_rows, rows), both, strict=True):
            module.append(buffers, sizes, chosen, values, lengths, most)
            held.append([buffer[: 8 * size] for buffer, size in zip(buffers, sizes, strict=True)])
            sizes[emptied : emptied + 1] = 0
        assert held[0] == held[1]


@pytest.mark.parametrize(("row", "size", "length"), [(1, 0, 1), (-1, 0, 1), (0, 1, 1), (0, 0, 3), (0, 0, -1)])
def test_appending_refuses_what_lies_outside_the_arrays(row, size, length):
    sizes, chosen, lengths = np.array([[size], [row], [length]], np.int64)
    with pytest.raises(ValueError, match="outside"):
        _rows.append([bytearray()], sizes, chosen, np.zeros((1, 2)), lengths, 0)
