"""The bridges as a general influence diagram, as in the paper's Figure 2."""

from collections.abc import Iterator

from wearline.inference.networks.nodes import AnyNode, Decision, Node, Utility
from wearline.modeling.stock import RatedStock


def diagram_nodes(stock: RatedStock) -> Iterator[AnyNode]:
    """Nodes are named ``QUANTITY_BRIDGE_STEP``."""
    inventory, prior, words = stock.inventory(), stock.traffic, stock.words
    steps, discount = stock.timeline.steps, stock.discount
    reference = inventory.names[inventory.reference] if inventory.reference >= 0 else ""
    for step in range(steps if "traffic" in words else 0):
        yield Node(f"traffic_{reference}_{step}", words["traffic"], prior)
    for name, number, size in zip(inventory.names, inventory.kinds, inventory.sizes, strict=True):
        kind = inventory.tables[number]
        yield Node(f"condition_{name}_0", words["condition"], kind.initial)
        for step in range(steps + 1):
            condition, action, load, traffic = (
                f"{quantity}_{name}_{step}"
                for quantity in ("condition", "action", "load", "traffic")
            )
            factor = -size * discount**step
            yield Utility(f"penalty_{name}_{step}", factor * kind.penalties, [condition])
            if step == steps:
                break
            loads, table = [load], kind.transitions
            if "traffic" not in words:
                loads, table = [], table[0]
            else:
                if name != reference:
                    parents = [f"traffic_{reference}_{step}"]
                    yield Node(traffic, words["traffic"], kind.traffic, parents)
                yield Node(load, words["load"], kind.loads, [traffic])
            yield Decision(action, words["repair"], [condition, *loads])
            yield Utility(f"cost_{name}_{step}", factor * kind.costs, [action])
            parents = [*loads, action, condition]
            yield Node(f"condition_{name}_{step + 1}", words["condition"], table, parents)
