import numpy as np
import pytest

from monitor.conditioning import _checks, checks


@pytest.mark.parametrize("width", [1, 2, 5, 12, 13, 60])
def test_passing_plain_rows_equals_the_reference(width):
    random, codes, strict = np.random.default_rng(width), np.array([-999.9, -999, 0, 6999]), np.arange(8) == 3
    recents, marked = np.full((2, 8, checks.REMEMBERED), np.nan, np.float32), 0
    for _ in range(60):
        rows = random.permutation(8)[:6].astype(np.int64)
        values = random.integers(-9, 9, (6, width)) * (1.0 + 20 * (rows[:, None] % 3)) - 900 - 95 * (rows[:, None] % 2)
        values[random.integers(6), random.integers(width)] = random.choice(codes)
        doubtful = np.array([random.random(6) < 0.1] * 2)
        for module, recent, own in zip((_checks, checks), recents, doubtful, strict=True):
            module.pass_plain(recent, strict, codes, rows, values, values.min(axis=1), values.max(axis=1), own)
        assert np.array_equal(*doubtful)
        assert np.array_equal(*recents, equal_nan=True)
        marked += doubtful[0].sum()
    assert 50 < marked < 200


@pytest.mark.parametrize("size", [1, 2, 3, 32, 33, 8192])
def test_the_survey_equals_the_reference(size):
    values = 1e5 + np.random.default_rng(size).normal(0, 30, size).clip(-40, 50)
    extremes = values.min(), values.max()
    assert _checks.survey(values, *extremes) == pytest.approx(checks.survey(values, *extremes), rel=1e-12)
