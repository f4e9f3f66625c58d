from itertools import product

import numpy as np

from monitor.fatigue.life import remaining_life, remaining_lives


def test_the_lives_of_many_planes_are_those_of_each():
    cases = list(product([0, 0.3, 1, np.inf, np.nan], [-1, 0, 1e-320, 1e-9, np.inf, np.nan], [0.3, 1]))
    assert np.array_equal(
        remaining_lives(*np.transpose(cases)), [remaining_life(*each) for each in cases], equal_nan=True
    )
