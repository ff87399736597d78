"""Bayes' rule in the core, as Python calls it: shapes, threads, refusals and Ctrl-C."""

import signal
import time

import numpy as np
import pytest
from scipy import special

from compare import assert_allclose
from wearline import _core
from wearline.errors import InputError
from wearline.inference.grid.linked_chains import LinkedChains


def distributions(generator, *shape):
    return generator.dirichlet(np.ones(shape[-1]), shape[:-1])


def random_chains(chains, steps, states=4):
    generator = np.random.default_rng(0)
    return LinkedChains(
        distributions(generator, 2, 2, states, states),
        generator.integers(2, size=(chains, steps)),
        distributions(generator, steps, 3),
        distributions(generator, chains, steps, 3, 2),
        distributions(generator, chains, states),
        generator.random((chains, steps + 1, states)),
    )


@pytest.mark.parametrize("priors", [1, 40])
def test_reweighting_equals_the_sums_of_logs_on_any_number_of_threads(priors):
    generator = np.random.default_rng(0)
    prior, logs = distributions(generator, priors, 1001), generator.normal(0, 400, (40, 6, 1001))
    joint = np.log(prior)[:, None] + logs.cumsum(axis=1)
    weights, log_probability = _core.reweight(prior, logs, 1)
    assert_allclose(weights, special.softmax(joint, axis=2), rtol=1e-10, atol=1e-300)
    assert_allclose(log_probability.cumsum(axis=1), special.logsumexp(joint, axis=2))
    assert all(map(np.array_equal, _core.reweight(prior, logs, 3), (weights, log_probability)))


def test_reweighting_takes_no_findings_and_no_units():
    for shape in ((2, 0, 3), (0, 2, 3)):
        weights, log_probability = _core.reweight(np.ones((1, 3)), np.zeros(shape), 1)
        assert (weights.shape, log_probability.shape) == (shape, shape[:2])


@pytest.mark.parametrize(
    ("prior", "logs"),
    [
        (np.ones(3), np.zeros((2, 1, 3))),
        (np.ones((3, 2)), np.zeros((2, 1, 3))),
        (np.ones((3, 3)), np.zeros((2, 1, 3))),
        (np.ones((1, 3)), np.zeros((1, 3))),
        (np.ones((1, 0)), np.zeros((1, 1, 0))),
        (np.full((1, 3), np.nan), np.zeros((1, 1, 3))),
        (np.ones((1, 3)), np.full((1, 1, 3), np.nan)),
    ],
)
def test_reweighting_refuses_bad_arrays(prior, logs):
    with pytest.raises(InputError):
        _core.reweight(prior, logs, 1)


def test_linked_chains_do_not_depend_on_the_threads():
    chains = random_chains(6000, 3)
    one, three = chains.solve(1), chains.solve(3)
    assert one.log_evidence == three.log_evidence
    assert np.array_equal(one.smoothed, three.smoothed)


def test_linked_chains_refuse_swapped_axes():
    chains = random_chains(2, 3)
    with pytest.raises(InputError, match="schedule"):
        LinkedChains(**vars(chains) | {"schedule": chains.schedule.T}).solve()


@pytest.mark.parametrize("level", _core.simd_levels())
def test_a_link_equals_its_tables_on_every_instruction_set(level, monkeypatch):
    monkeypatch.setenv("WEARLINE_SIMD", level)
    generator = np.random.default_rng(0)
    first, second = distributions(generator, 13, 7), distributions(generator, 29, 21)
    link = _core.ComponentLink((29, 3, 13), 1, [(2, first), (0, second)], np.arange(147))
    values, weights = generator.normal(size=(200, 3, 7, 21)), generator.random((200, 29, 3, 13))
    up = np.einsum("rsab,ia,jb->rjsi", values, first, second, optimize=True)
    down = np.einsum("rjsi,ia,jb->rsab", weights, first, second, optimize=True)
    found = link.up(values.reshape(200, 3, -1), 1)
    assert_allclose(found, up.reshape(200, -1), atol=1e-14)
    assert np.array_equal(found, link.up(values.reshape(200, 3, -1), 3))
    assert_allclose(link.down(weights.reshape(200, -1), 3), down.reshape(200, 3, -1))


def test_a_signal_ends_linked_chains_whose_steps_are_all_short():
    def interrupt(*_):
        raise KeyboardInterrupt

    chains = random_chains(10, 2000, states=400)
    before = signal.signal(signal.SIGVTALRM, interrupt)
    start = time.process_time()
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.2)
        with pytest.raises(KeyboardInterrupt):
            chains.solve()
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
    assert time.process_time() - start < 1.2
