"""Seeded random networks, and their answers by enumeration."""

import numpy as np
from scipy import sparse

import wearline as wl


def random_table(generator, shape, zeros):
    table = generator.random(shape) * (generator.random(shape) >= zeros)
    rows = table.reshape(-1, shape[-1])
    rows[np.arange(len(rows)), generator.integers(shape[-1], size=len(rows))] += 0.3
    return table / table.sum(axis=-1, keepdims=True)


def random_node(generator, name, parents, counts):
    shape = [counts[variable.partition("@")[0]] for variable in [*parents, name]]
    table = random_table(generator, shape, generator.choice([0, 0, 0.5, 1]))
    if generator.random() < 0.2:
        table = sparse.csr_array(table.reshape(-1, shape[-1]))
    return wl.Node(name, [f"s{state}" for state in range(shape[-1])], table, parents)


def some(generator, names, most):
    return [str(name) for name in generator.permutation(names)[: generator.integers(most + 1)]]


def random_network(generator, size=7, most_states=5):
    counts = {f"v{index}": generator.integers(1, most_states + 1) for index in range(size)}
    names = list(counts)
    nodes = [
        random_node(generator, name, some(generator, names[:index], 3), counts)
        for index, name in enumerate(names)
    ]
    return wl.Network([nodes[index] for index in generator.permutation(size)])


def random_markov_network(generator):
    counts = {f"v{index}": generator.integers(1, 6) for index in range(6)}
    potentials = []
    for _ in range(generator.integers(0, 9)):
        scope = some(generator, list(counts), 3)
        shape = [counts[name] for name in scope]
        table = generator.random(shape) * (generator.random(shape) < generator.choice([0.2, 1]))
        table = np.array(table)
        table[(0,) * len(scope)] = 40
        potentials.append(wl.Potential(scope, table))
    states = {name: [f"s{state}" for state in range(count)] for name, count in counts.items()}
    return wl.MarkovNetwork(states, potentials)


def random_dynamic_network(generator):
    """Static nodes, lags up to 3, and tables and arcs that change with time."""
    fixed = [f"c{index}" for index in range(generator.integers(3))]
    names = [f"x{index}" for index in range(generator.integers(1, 5))]
    counts = {name: generator.integers(1, 5) for name in fixed + names}

    def node(name, order, longest):
        earlier = [f"{variable}@-{lag}" for variable in names for lag in range(1, longest + 1)]
        parents = some(generator, fixed + order[: order.index(name)], 2)
        return random_node(generator, name, parents + some(generator, earlier, 2), counts)

    later = [str(name) for name in generator.permutation(names)]
    changes = {1: [node(name, later, 1) for name in names]}
    for index in range(2, 7):
        changes[index] = [
            node(changed, later, min(index, 3)) for changed in some(generator, names, 1)
        ]
    return wl.DynamicNetwork(
        [node(name, names, 0) for name in names],
        static=[
            random_node(generator, name, some(generator, fixed[:index], 1), counts)
            for index, name in enumerate(fixed)
        ],
        changes=changes,
    )


def random_evidence(generator, network, share=0.4):
    """Hard, soft and range evidence around a state that can occur, and each as a likelihood."""
    drawn = network.sample(1, seed=int(generator.integers(2**32))).iloc[0]
    evidence, likelihoods = {}, {}
    for name, states in network.states.items():
        if generator.random() < share:
            index, numbers = states.index(drawn[name]), np.arange(len(states))
            soft = generator.random(len(states)) + 0.01
            evidence[name], likelihoods[name] = [
                (drawn[name], numbers == index),
                (drawn[name], numbers == index),
                (soft.tolist(), soft),
                (f"s0..s{index}", numbers <= index),
            ][generator.integers(4)]
    return evidence, likelihoods


def full_table(network, node):
    table = node.table.toarray() if sparse.issparse(node.table) else node.table
    return table.reshape([len(network.states[variable]) for variable in [*node.parents, node.name]])


def enumerated(network, likelihoods, kept=None):
    """The weight of every joint state of `kept`, by default all in the network's order."""
    axes = {name: index for index, name in enumerate(network.states)}
    if isinstance(network, wl.MarkovNetwork):
        tables = [(potential.table, potential.variables) for potential in network.potentials]
    else:
        nodes = network.nodes.values()
        tables = [(full_table(network, node), [*node.parents, node.name]) for node in nodes]
    tables += [
        (np.ones(len(states)) * likelihoods.get(name, 1), [name])
        for name, states in network.states.items()
    ]
    operands = [
        part for table, scope in tables for part in (table, [axes[variable] for variable in scope])
    ]
    if kept is None:
        return np.einsum(*operands, list(axes.values()))
    return np.einsum(*operands, [axes[variable] for variable in kept], optimize=("greedy", 10**8))


def marginal(network, weights, *names):
    axes = [list(network.states).index(name) for name in names]
    return np.einsum(weights, range(weights.ndim), axes) / weights.sum()
