from itertools import product

import numpy as np

from uqcore.numerics import cube_corners


def test_all_corners_while_they_are_few_and_else_a_balanced_choice():
    rng = np.random.default_rng(0)
    assert sorted(map(tuple, cube_corners(8, 3, rng))) == list(product((0, 1), repeat=3))
    assert cube_corners(16, 30, rng).sum(axis=0).tolist() == [8] * 30
