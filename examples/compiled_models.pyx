# cython: language_level=3, cdivision=True
"""Models whose functions run in the core. Build with: cythonize -i compiled_models.pyx

The values are illustrative.
"""

from libc.math cimport exp, log, pi
from wearline.compiled cimport wrap, wrap_loop

from scipy import stats

import wearline as wl

cdef double GAUGE_SD = 0.2
cdef double GAUGE_CONSTANT = -0.5 * log(2 * pi * GAUGE_SD**2)


cdef inline double log_density(double depth, double value) noexcept nogil:
    cdef double score = (value - depth) * (1 / GAUGE_SD)
    return GAUGE_CONSTANT - 0.5 * score * score


# A function may take one case at a time...
cdef double wall_left(const double* x) noexcept nogil:
    return 4.0 - x[0]


cdef double probe(const double* x) noexcept nogil:
    return exp(log_density(x[0], x[1]))


# ...or loop over many, which the compiler can vectorise.
cdef void deepen(const double** x, double* after, size_t count) noexcept nogil:
    for i in range(count):
        after[i] = x[0][i] + x[1][i] * x[2][i]


cdef void gauge(const double** x, double* logs, size_t count) noexcept nogil:
    for i in range(count):
        logs[i] = log_density(x[0][i], x[1][i])


growth = wrap_loop(deepen, ["depth", "rate", "weather"])
log_likelihood = wrap_loop(gauge, ["depth", "value"])
limit_state = wrap(wall_left, ["depth"])


def state_space(rate, limit=limit_state):
    """A pit, for the particle filter. A whole run makes no Python call."""
    return wl.StateSpace(
        initial={"depth": stats.norm(1, 0.2), "rate": rate},
        transition={"depth": growth},
        log_likelihood=log_likelihood,
        noise={"weather": stats.norm(1, 0.5)},
        limit_state=limit,
    )


def deterioration(rate):
    """The same pit, for either method."""
    return wl.DeteriorationModel(
        state="depth",
        initial=stats.norm(1, 0.2),
        growth=growth,
        fixed={"rate": rate},
        variant={"weather": stats.norm(1, 0.5)},
        limit=4.0,
        bounds=(-1, 4),
        observations={"probe": wl.Likelihood(wrap(probe, ["depth", "value"]))},
        end=14,
    )
