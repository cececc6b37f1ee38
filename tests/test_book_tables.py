"""The cheap rows of the book's cost tables; `make tables` computes them all."""

from functools import cache

import pytest

from benchmarks import book, gate
from benchmarks.cases import exact

mesh_of = cache(book.mesh_of)


@pytest.mark.parametrize(("shape", "length"), book.ACCURATE_LOAD)
@pytest.mark.parametrize("k", range(4))
def test_hho_with_the_default_load(shape, length, k):
    error = book.hho_problem(mesh_of(shape), k, length).solve().cell_error(exact)
    assert error == pytest.approx(book.ACCURATE_LOAD[shape, length][k], rel=0.005)


@pytest.mark.parametrize(("shape", "method"), book.PRINTED)
@pytest.mark.parametrize("k", range(2))
def test_the_books_recipe(shape, method, k):
    u = book.solve(mesh_of(shape), method, k, "auto")
    error, unknowns, *_ = book.PRINTED[shape, method][k]
    assert u.n_dofs == unknowns
    assert u.error(exact) == pytest.approx(book.TRUE_ERRORS[shape, method][k], rel=0.03)
    if (shape, method) != ("tetra", "SIP-DG"):  # there the printed figure depends on the choice of a low-degree rule
        assert book.printed_error(u, k) == pytest.approx(error, rel=0.02)


def test_the_gate_reports_grown_counts_and_slow_stages():
    pinned = {"a: non-zeros": 100, "a: iterations": 30}
    assert gate.grown_counts(pinned, {"a: non-zeros": 101, "a: iterations": 32}) == ["a: non-zeros: 101, pinned 100"]
    assert gate.slow_stages(["a", "b"], lambda stage: 1.0, {"a": 1.2, "b": 1.3}.get) == ["b"]
