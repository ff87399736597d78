"""Fused product-and-sum against einsum."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wearline as wl
from compare import assert_allclose
from wearline._core import Factor, contract


def values_of(factor):
    return np.ldexp(factor.to_dense(), factor.exponent)


@settings(max_examples=400)
@given(st.integers(0, 2**32 - 1))
def test_contraction_equals_einsum(seed):
    generator = np.random.default_rng(seed)
    sizes = generator.integers(1, 8, 6).tolist()
    factors, operands, present = [], [], set()
    for _ in range(generator.integers(1, 5)):
        scope = generator.permutation(6)[: generator.integers(0, 5)].tolist()
        shape = [sizes[variable] for variable in scope]
        values = generator.random(shape) * (
            generator.random(shape) < generator.choice([0.03, 0.2, 1])
        )
        factors.append(Factor(list(zip(scope, shape, strict=True)), values))
        operands += [values, scope]
        present.update(scope)
    keep = generator.permutation(sorted(present))[
        : generator.integers(0, len(present) + 1)
    ].tolist()
    assert_allclose(values_of(contract(factors, keep)), np.einsum(*operands, keep), rtol=1e-12)


def test_storage_follows_the_content():
    variables = [(0, 20), (1, 20)]
    assert Factor(variables, np.eye(20)).is_sparse
    assert not Factor.sparse(variables, range(400), np.ones(400)).is_sparse
    assert values_of(Factor.sparse(variables, [21, 0, 21], [1, 5, 2]))[1, 1] == 3


def test_sparse_factors_never_meet_their_dense_size():
    size = 1_000_000
    shift = np.arange(size) * size + (np.arange(size) + 1) % size
    steps = [
        Factor.sparse([(variable, size), (variable + 1, size)], shift, np.full(size, 0.5))
        for variable in (0, 1)
    ]
    result = contract(steps, [0, 2])
    assert result.is_sparse
    assert result.log_sum() == pytest.approx(np.log(size / 4))


def test_products_keep_their_scale():
    tiny = Factor([(0, 2)], [1e-200, 3e-200])
    assert contract([tiny] * 5, []).log_sum() == pytest.approx(5 * np.log(1e-200) + np.log(244))
    apart = [Factor([(0, 2)], [1, 1e-200]), Factor([(0, 2)], [0, 1]), Factor([(0, 2)], [1, 1e-200])]
    assert contract(apart, []).log_sum() == pytest.approx(2 * np.log(1e-200))


def test_a_product_too_large_is_refused_with_its_size():
    factors = [Factor([(variable, 1000)], np.ones(1000)) for variable in range(7)]
    # The product, and the copy that is returned.
    with pytest.raises(wl.TooLargeError, match="16 PB"):
        contract(factors[:5], range(5))
    with pytest.raises(wl.TooLargeError, match="64-bit"):
        contract(factors, range(7))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Factor([(0, 2)], [1, -1]), "-1"),
        (lambda: Factor([(0, 2)], [1]), "needs 2 values"),
        (lambda: Factor([(0, 2), (0, 2)], np.ones(4)), "twice"),
        (lambda: Factor.sparse([(0, 2)], [2], [1]), "index 2"),
        (lambda: contract([Factor([(0, 1)], [1]), Factor([(0, 2)], [1, 1])], []), "1 states"),
        (lambda: contract([Factor([(0, 1)], [1])], [3]), "variable 3"),
    ],
)
def test_bad_factors_are_named(make, message):
    with pytest.raises(wl.InputError, match=message):
        make()
