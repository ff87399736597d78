"""A continuous-time Markov chain that moves through its states one at a time, in order.

Each state is left at a constant rate. The transition matrix over any duration is then the
exponential of the generator matrix times that duration.
"""

import numpy as np

from wearline.probability.arrays import Floats


def generator(rates: Floats) -> Floats:
    """From the shape (..., states - 1) to (..., states, states)."""
    inner = np.arange(rates.shape[-1])
    table = np.zeros((*rates.shape[:-1], len(inner) + 1, len(inner) + 1))
    table[..., inner, inner], table[..., inner, inner + 1] = -rates, rates
    return table


def transition(rates: Floats, duration: float) -> Floats:
    """Return the transition matrix over `duration`, by uniformisation and repeated squaring.

    Small probabilities keep their relative accuracy, since no term is negative.
    """
    table = generator(rates) * duration
    fastest = rates.max(initial=0) * duration
    halvings = max(0, int(np.ceil(np.log2(fastest + 1e-300))) + 1)
    identity = np.eye(table.shape[-1])
    step = (table + fastest * identity) / 2**halvings
    total = term = np.broadcast_to(identity, table.shape)
    for order in range(1, table.shape[-1] + 16):
        total = total + (term := term @ step / order)
    for _ in range(halvings + 1):
        table = total / total.sum(axis=-1, keepdims=True)
        total = table @ table
    return table
