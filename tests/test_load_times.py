"""Load steps are not listed ahead."""

from itertools import count, islice

import pytest

import hho


def test_times_may_be_endless_but_a_count_of_steps_may_not():
    space, conditions = hho.Space(hho.Mesh.box((1, 1)), 1), [hho.Dirichlet(0, "xmin")]
    solid = hho.Solid(space, hho.LinearElastic(mu=1, lam=1), conditions=conditions)
    for times in range(1, 10**12), count(1):
        assert [u.t for u in islice(solid.steps(times), 2)] == [1, 2]
    with pytest.raises(hho.InputError, match="steps"):
        solid.solve(10**10)
