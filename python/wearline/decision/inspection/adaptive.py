"""The search for a component's adaptive policy, which runs beside the rest of its plan.

Point-based value iteration goes from one trial to the next, and so cannot be shared out. It takes
one thread, while the others compare rules and build the coarser models.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager

from wearline import _core
from wearline.decision.inspection.policies import Followed
from wearline.decision.inspection.strategies import Terms
from wearline.inference.pomdp import Pomdp

#: The core's effort for the policy, and again for its bound.
_EFFORT = 2e9
#: Waits for the policy, and a lower bound on the cost of any.
Search = Callable[[], tuple[Followed, float]]


@contextmanager
def searching(pomdp: Pomdp, terms: Terms, slack: float, seed: int) -> Iterator[Search]:
    """Start the search, if there is a thread to spare. It ends with the block at the latest.

    Branches share a node of the policy if that costs them less than the share `slack`.
    """
    core, stopped = pomdp.core, threading.Event()

    def poll() -> None:
        if stopped.is_set():
            raise CancelledError

    def search() -> tuple[Followed, float]:
        costs, effort = (*terms.prices, terms.discounts), _EFFORT * terms.planning.effort
        arrays, bound = core.adapt(costs, effort, slack, seed, poll)
        return Followed(*arrays), bound

    if (pomdp.threads or _core.usable_cores()) == 1:
        yield search
        return
    with ThreadPoolExecutor(1) as pool:
        try:
            yield pool.submit(search).result
        finally:
            stopped.set()
