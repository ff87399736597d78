"""A comparison that NaN cannot pass."""

from functools import partial

from numpy import testing

assert_allclose = partial(testing.assert_allclose, equal_nan=False)  # noqa: TID251
