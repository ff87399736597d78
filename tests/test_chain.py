"""Forward-backward and Viterbi against enumeration and against a plain pass in logarithms."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import sparse, special, stats

import wearline as wl
from compare import assert_allclose
from wearline import _core

seeds = st.integers(0, 2**32 - 1)


def distributions(generator, shape, zeros=0.3, triangular=False):
    values = generator.random(shape) * (generator.random(shape) > zeros)
    values = np.triu(values) if triangular else values
    values[..., -1] += 0.05
    return values / values.sum(axis=-1, keepdims=True)


class Case:
    """A random chain and a batch of evidence, with every shape that the core distinguishes."""

    def __init__(self, seed, blocks, states, steps, assets, triangular):
        generator = np.random.default_rng(seed)
        self.blocks, self.states, self.steps = blocks, states, steps
        self.weights = distributions(generator, blocks)
        self.initial = distributions(generator, (generator.choice([1, blocks]), states))
        shapes = [(blocks, states, states), (1, states, states)]
        pool = [distributions(generator, shape, triangular=triangular) for shape in shapes]
        changes = generator.random(steps) < generator.choice([0, 0.1, 0.6])
        self.tables = [pool[index] for index in changes.cumsum() % 2]
        shapes = [(states,), (blocks, 1), (blocks, states)]
        rate = generator.choice([0.05, 0.3, 1])
        self.batch = [
            {
                index: distributions(generator, shapes[generator.integers(3)])
                * generator.uniform(0.1, 10, (blocks, 1))[: 1 if index % 2 else blocks]
                for index in range(steps + 1)
                if generator.random() < rate
            }
            for _ in range(assets)
        ]

    def chain(self):
        return wl.Chain(self.initial, self.tables, block_weights=self.weights)

    def likelihood(self, evidence, index):
        return np.broadcast_to(evidence.get(index, 1.0), (self.blocks, self.states))

    def joint(self, evidence, until):
        """Return every path, and its probability in each block with the evidence up to `until`."""
        paths = np.array(list(itertools.product(range(self.states), repeat=self.steps + 1)))
        joint = self.weights[:, None] * self.initial[:, paths[:, 0]]
        for step, table in enumerate(self.tables):
            joint = joint * table[:, paths[:, step], paths[:, step + 1]]
        for index in range(until + 1):
            joint = joint * self.likelihood(evidence, index)[:, paths[:, index]]
        return paths, joint

    def enumerated(self, evidence, index, until):
        paths, joint = self.joint(evidence, until)
        return np.bincount(paths[:, index], joint.sum(axis=0), self.states) / joint.sum()

    def in_logarithms(self, evidence):
        with np.errstate(divide="ignore"):
            tables = [np.log(table) for table in self.tables]
            weigh = [np.log(self.likelihood(evidence, index)) for index in range(self.steps + 1)]
            forward = [np.log(self.weights[:, None] * self.initial) + weigh[0]]
        backward = [np.zeros((self.blocks, self.states))]
        for step in range(self.steps):
            forward.append(
                special.logsumexp(forward[-1][..., None] + tables[step], 1) + weigh[step + 1]
            )
            message = (backward[0] + weigh[-1 - step])[:, None, :]
            backward.insert(0, special.logsumexp(tables[-1 - step] + message, axis=2))
        filtered, smoothed = (
            special.softmax(special.logsumexp(logs, axis=1), axis=1)
            for logs in (np.array(forward), np.add(forward, backward))
        )
        return filtered, smoothed, special.logsumexp(forward[-1])


small = st.builds(
    Case,
    seeds,
    st.integers(1, 10),
    st.integers(1, 4),
    st.integers(0, 5),
    st.integers(1, 3),
    st.booleans(),
)
large = st.builds(
    Case,
    seeds,
    st.sampled_from([1, 3, 8, 19]),
    st.sampled_from([5, 8, 21, 60]),
    st.integers(6, 35),
    st.sampled_from([1, 2, 9]),
    st.booleans(),
)


@given(small)
def test_marginals_equal_enumeration(case):
    result = case.chain().smooth(case.batch)
    for asset, evidence in enumerate(case.batch):
        for index in range(case.steps + 1):
            filtered = case.enumerated(evidence, index, until=index)
            assert_allclose(result.filtered[asset, index], filtered, rtol=1e-12, atol=0)
            smoothed = case.enumerated(evidence, index, until=case.steps)
            assert_allclose(result.smoothed[asset, index], smoothed, rtol=1e-12, atol=0)
        joint = case.joint(evidence, case.steps)[1]
        assert_allclose(result.blocks[asset], joint.sum(axis=1) / joint.sum(), rtol=1e-12)
        assert result.log_evidence[asset] == pytest.approx(np.log(joint.sum()), abs=1e-12)


@given(small)
def test_likeliest_path_equals_enumeration(case):
    found = case.chain().likeliest_path(case.batch[0])
    paths, joint = case.joint(case.batch[0], case.steps)
    assert found.log_probability == pytest.approx(np.log(joint.max()), abs=1e-12)
    [path_probability] = joint[found.block, (paths == found.states).all(axis=1)]
    assert path_probability == pytest.approx(joint.max(), rel=1e-12)


@pytest.mark.parametrize("seed", range(24))
def test_every_kernel_agrees_with_a_pass_in_logarithms(seed, monkeypatch):
    pick = np.random.default_rng(seed).choice
    case = Case(
        seed,
        pick([1, 3, 8, 19]),
        pick([5, 8, 21, 50]),
        pick(range(6, 36)),
        pick([1, 2, 9]),
        seed % 3,
    )
    expected = [
        np.array(arrays) for arrays in zip(*map(case.in_logarithms, case.batch), strict=True)
    ]
    for level in _core.simd_levels():
        monkeypatch.setenv("WEARLINE_SIMD", level)
        assert _core.simd_level() == level
        result = case.chain().smooth(case.batch)
        assert_allclose([result.filtered, result.smoothed], expected[:2], rtol=1e-11, atol=1e-300)
        assert_allclose(result.log_evidence, expected[2], rtol=0, atol=1e-12)


@given(large, st.integers(1, 12))
def test_checkpoints_and_chosen_slices_change_nothing(case, segment):
    chain = case.chain()
    whole, slices = chain.smooth(case.batch), np.arange(segment % 3, case.steps + 1, 3)
    query = _core.Query(_core.Depth.smooth, slices, segment=segment)
    part = _core.forward_backward(chain._chain, chain._read(case.batch)[0], query)
    assert_allclose(part["filtered"], whole.filtered[:, slices], rtol=1e-12, atol=1e-300)
    assert_allclose(part["smoothed"], whole.smoothed[:, slices], rtol=1e-12, atol=1e-300)
    assert_array_equal(chain.filter(case.batch).filtered, whole.filtered)


@pytest.mark.parametrize(("blocks", "assets"), [(150, 1), (150, 3), (3, 40)])
def test_threads_do_not_change_a_bit(blocks, assets):
    case = Case(1, blocks, 24, 12, assets, triangular=True)
    one, *others = (case.chain().smooth(case.batch, threads=count) for count in (1, 2, 7))
    assert_allclose(one.smoothed[-1], case.in_logarithms(case.batch[-1])[1], rtol=1e-11)
    for other in others:
        for name in ("filtered", "smoothed", "blocks", "log_evidence"):
            assert_array_equal(getattr(one, name), getattr(other, name))


def test_sparse_tables_equal_dense_ones():
    case = Case(2, 5, 12, 1, 1, triangular=False)
    table = distributions(np.random.default_rng(0), (5, 12, 12), zeros=0.8)
    results = [
        wl.Chain(case.initial, transitions, steps=9, block_weights=case.weights).smooth(
            {7: np.arange(12)}
        )
        for transitions in (table, sparse.csr_array(table.reshape(60, 12)))
    ]
    assert_allclose(results[0].smoothed, results[1].smoothed, rtol=1e-14)


def test_a_hundred_thousand_steps_do_not_underflow():
    # Each slice is drawn afresh, so the evidence is a product and each marginal is Bayes' rule.
    steps, prior, likelihood = 100_000, np.array([0.3, 0.7]), np.array([1e-3, 4e-3])
    chain = wl.Chain(prior, np.tile(prior, (2, 1)), steps=steps)
    evidence = dict.fromkeys(range(steps + 1), likelihood)
    result = chain.smooth(evidence)
    assert result.log_evidence == pytest.approx((steps + 1) * np.log(prior @ likelihood), rel=1e-12)
    expected = np.tile(prior * likelihood / (prior @ likelihood), (steps + 1, 1))
    assert_allclose(result.filtered, expected, rtol=1e-12)
    assert_allclose(result.smoothed, expected, rtol=1e-10)
    best = chain.likeliest_path(evidence).log_probability
    assert best == pytest.approx((steps + 1) * np.log(0.7 * 4e-3), rel=1e-12)


def test_a_block_can_return_from_far_below_the_range_of_doubles():
    chain = wl.Chain(np.eye(2), np.eye(2), steps=40, block_weights=[0.5, 0.5])
    evidence = {index: [1, 1e-100] if index <= 20 else [1e-100, 1] for index in range(1, 41)}
    result = chain.smooth(evidence)
    assert_allclose(result.smoothed, 0.5, rtol=1e-12)
    assert_array_equal(result.filtered[20], [1, 0])
    assert result.log_evidence == pytest.approx(20 * np.log(1e-100))


def test_a_state_that_is_ruled_out_cannot_overflow_the_backward_pass():
    chain = wl.Chain([0, 1], np.eye(2), steps=30)
    result = chain.smooth(dict.fromkeys(range(31), np.array([1, 1e-200])))
    assert_array_equal(result.smoothed, np.tile([0, 1], (31, 1)))


@pytest.mark.parametrize("target", [1e-12, 1e-100, 1e-280])
def test_a_small_failure_probability_keeps_its_digits(target):
    # Failure is 30 rare events in 100 steps: a binomial tail.
    rate = special.betaincinv(30, 71, target)
    table = np.diag([*[1 - rate] * 30, 1]) + np.diag([rate] * 30, 1)
    result = wl.Chain(np.eye(31)[0], table, steps=100).smooth({100: np.full(31, 1e-50)})
    exact = sum(special.comb(100, k) * rate**k * (1 - rate) ** (100 - k) for k in range(30, 101))
    assert exact == pytest.approx(target, rel=0.5)
    assert result.smoothed[100, 30] == pytest.approx(exact, rel=1e-11, abs=0)
    if target > 1e-200:
        halfway = stats.binom.sf(29, 60, rate)
        assert result.smoothed[60, 30] == pytest.approx(halfway, rel=1e-9, abs=0)


def test_long_smoothing_fits_where_its_history_would_not():
    steps, states = 100_000, 200
    table = sparse.diags_array([[*[0.999] * 199, 1], [0.001] * 199], offsets=[0, 1])
    chain = wl.Chain(np.eye(states)[0], table, steps=steps)
    evidence = chain._read([{steps: np.eye(states)[90]}])[0]
    query = _core.Query(_core.Depth.smooth, [30_000])
    limit = steps * states * 8 // 5
    result = _core.forward_backward(chain._chain, evidence, query, memory_limit=limit)
    # Given 90 jumps in all, those in the first 30,000 steps are hypergeometric.
    expected = stats.hypergeom.pmf(np.arange(states), steps, 30_000, 90)
    assert_allclose(result["smoothed"][0, 0], expected, rtol=1e-8, atol=1e-250)
    with pytest.raises(wl.TooLargeError, match=r"would need \d.* MB"):
        _core.forward_backward(chain._chain, evidence, _core.Query(_core.Depth.smooth), 0, limit)


def test_impossible_evidence_names_its_slice_and_asset():
    chain = wl.Chain([1, 0], [[0.5, 0.5], [0, 1]], steps=9)
    impossible = {2: [0, 1], 5: [1, 0], 7: [1, 1]}
    with pytest.raises(wl.ImpossibleFindingsError, match="slice 5 of asset 1"):
        chain.smooth([{}, impossible])
    with pytest.raises(wl.ImpossibleFindingsError, match="slice 5"):
        chain.likeliest_path(impossible)


@pytest.mark.parametrize(
    ("initial", "table", "evidence", "message"),
    [
        ([0.5, 0.4], np.eye(2), {}, "initial distribution sums to 0.9"),
        ([1, 0], [[1, 0], [0.5, 0.6]], {}, "row 1 of transition block 0 sums to 1.1"),
        ([1, 0], [[1.5, -0.5], [0, 1]], {}, "-0.5"),
        ([1, 0], [[np.nan, 1], [0, 1]], {}, "nan"),
        ([1, 0], np.eye(3), {}, "there are 2 states"),
        ([1, 0], np.tile(np.eye(2), (3, 1, 1)), {}, "3 blocks"),
        ([1, 0], np.eye(2), {4: [1, 1]}, "slice 4"),
        ([1, 0], np.eye(2), {-1: [1, 1]}, "slice -1"),
        ([1, 0], np.eye(2), {1: [1, 1, 1]}, "columns"),
        ([1, 0], np.eye(2), {1: [1, np.inf]}, "inf"),
    ],
)
def test_bad_arrays_are_named(initial, table, evidence, message):
    with pytest.raises(wl.InputError, match=message):
        wl.Chain(initial, table, steps=3).smooth(evidence)


def test_results_are_read_only_and_inputs_untouched():
    initial, likelihood = np.array([0.5, 0.5000001]), np.array([3.0, 1.0])
    result = wl.Chain(initial, np.eye(2), steps=1).smooth({1: likelihood})
    assert [*initial, *likelihood] == [0.5, 0.5000001, 3, 1]
    with pytest.raises(ValueError, match="read-only"):
        result.smoothed[0, 0] = 1
