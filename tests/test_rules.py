from itertools import permutations, product
from math import factorial, prod

import numpy as np
import pytest

from hho.rules import box_rule, simplex_rule


def assert_usable(points, weights):
    assert all(a.flags.c_contiguous and not a.flags.writeable and a.dtype == np.float64 for a in (points, weights))
    assert weights.min() > 0
    assert abs(weights.sum() - 1) < 1e-15


def moments(points, weights, powers):
    return np.prod(points[:, None, :] ** np.array(powers), axis=2).T @ weights


@pytest.mark.parametrize("m", range(4))
@pytest.mark.parametrize("degree", [*range(17), 21])
def test_simplex_rule_integrates_monomials(m, degree):
    points, weights = simplex_rule(m, degree)
    assert_usable(points, weights)
    assert points.shape == (len(weights), m + 1)
    assert points.min() > 0
    np.testing.assert_allclose(points.sum(axis=1), 1, rtol=0, atol=1e-15)
    # The coordinates sum to 1, so these span the lower degrees too.
    powers = [(*p, degree - sum(p)) for p in product(range(degree + 1), repeat=m) if sum(p) <= degree]
    exact = [factorial(m) * prod(map(factorial, p)) / factorial(m + degree) for p in powers]
    np.testing.assert_allclose(moments(points, weights, powers), exact, rtol=1e-14)


@pytest.mark.parametrize("m", range(4))
@pytest.mark.parametrize("degree", [0, 1, 2, 5, 8, 13])
def test_box_rule_integrates_monomials(m, degree):
    points, weights = box_rule(m, degree)
    assert_usable(points, weights)
    assert points.shape == ((degree // 2 + 1) ** m, m)
    powers = list(product(range(degree + 1), repeat=m))
    exact = [1 / prod(a + 1 for a in p) for p in powers]
    np.testing.assert_allclose(moments(points, weights, powers), exact, rtol=1e-14)
