"""Influence diagrams, against the enumeration of all strategies and published values."""

import itertools
import json
import math
import pickle
import warnings

import numpy as np
import pytest

import wearline as wl
from wearline.decision import diagram as solver


def pigs(rounds=3):
    nodes = [wl.Node("health0", ["well", "ill"], [0.9, 0.1])]
    later = [[[0.8, 0.2], [0.9, 0.1]], [[0.1, 0.9], [0.5, 0.5]]]
    for index in range(rounds):
        health, test, treat = (f"{prefix}{index}" for prefix in ("health", "test", "treat"))
        nodes += [
            wl.Node(test, ["negative", "positive"], [[0.9, 0.1], [0.2, 0.8]], [health]),
            wl.Decision(treat, ["no", "yes"], [test]),
            wl.Utility(f"cost{index}", [0, -100], [treat]),
            wl.Node(f"health{index + 1}", ["well", "ill"], later, [health, treat]),
        ]
    return wl.InfluenceDiagram([*nodes, wl.Utility("sale", [1000, 300], [f"health{rounds}"])])


def random_diagram(seed):
    generator = np.random.default_rng(seed)
    nodes, counts = [], {}
    for name in "abcdefg":
        parents = [
            str(parent) for parent in generator.permutation(list(counts))[: generator.integers(3)]
        ]
        shape = [counts[parent] for parent in parents]
        if (
            generator.random() < 0.45
            and sum(isinstance(earlier, wl.Decision) for earlier in nodes) < 3
        ):
            parents = parents[: 1 + (math.prod(shape) <= 4 and len(nodes) < 4)]
            nodes.append(wl.Decision(name, range(2), parents))
        else:
            table = generator.random((*shape, generator.integers(2, 4)))
            table *= (table > 0.3) | (table == table.max(axis=-1, keepdims=True))
            table /= table.sum(axis=-1, keepdims=True)
            nodes.append(wl.Node(name, range(table.shape[-1]), table, parents))
        counts[name] = len(nodes[-1].states)
    for name in "uvw":
        parents = [
            str(parent) for parent in generator.permutation(list(counts))[: generator.integers(4)]
        ]
        if name == "u" and seed % 3:
            parents = [
                *{
                    *parents,
                    *(earlier.name for earlier in nodes if isinstance(earlier, wl.Decision)),
                }
            ]
            parents.sort()
        nodes.append(wl.Utility(name, generator.normal(size=[counts[k] for k in parents]), parents))

    fixed, evidence = set(), {}
    for node in nodes:
        if isinstance(node, wl.Node) and {*node.parents} <= fixed:
            fixed.add(node.name)
            if generator.random() < 0.3:
                soft = generator.random(len(node.states))
                evidence[node.name] = soft if generator.random() < 0.5 else soft == soft.max()
    return nodes, {name: likelihood.astype(float) for name, likelihood in evidence.items()}


def by_enumeration(nodes, evidence):
    """Return the expected utility as a function of the decisions' tables, and their shapes."""
    counts = {node.name: len(node.states) for node in nodes if not isinstance(node, wl.Utility)}

    def spread(table, names):
        ones = np.ones(list(counts.values()))
        return np.einsum(f"{''.join(names)},abcdefg->abcdefg", table, ones)

    weight = math.prod(spread(likelihood, [name]) for name, likelihood in evidence.items())
    for chance_node in filter(lambda node: isinstance(node, wl.Node), nodes):
        weight = weight * spread(chance_node.table, [*chance_node.parents, chance_node.name])
    utility = sum(
        spread(node.table, node.parents) for node in nodes if isinstance(node, wl.Utility)
    )
    decisions = [node for node in nodes if isinstance(node, wl.Decision)]

    def value(choices):
        joint = weight
        for decision, actions in zip(decisions, choices, strict=True):
            table = np.eye(2)[np.reshape(actions, [counts[name] for name in decision.parents])]
            joint = joint * spread(table, [*decision.parents, decision.name])
        return (joint * utility).sum() / joint.sum() if joint.sum() else math.nan

    rows = [math.prod(counts[name] for name in decision.parents) for decision in decisions]
    return value, [list(itertools.product(range(2), repeat=row_count)) for row_count in rows]


@pytest.mark.parametrize("part", range(4))
def test_random_diagrams_equal_the_best_of_all_strategies(part, monkeypatch):
    proofs = set()
    for seed in range(part, 240, 4):
        nodes, soft = random_diagram(seed)
        value, choices = by_enumeration(nodes, soft)
        best = max(map(value, itertools.product(*choices)))
        evidence = {
            name: str(likelihood.argmax()) if likelihood.max() == 1 else likelihood.tolist()
            for name, likelihood in soft.items()
        }
        diagram = wl.InfluenceDiagram(nodes)
        if math.isnan(best):
            with pytest.raises(wl.ImpossibleFindingsError, match="cannot occur"):
                diagram.solve(evidence)
            continue
        found = diagram.solve(evidence)
        taken = [policy.choices for policy in found.policies.values()]
        assert [found.expected_utility, value(taken)] == pytest.approx([best] * 2, abs=1e-11), seed
        assert diagram.expected_utility(found.policies, evidence) == pytest.approx(best, abs=1e-11)

        with monkeypatch.context() as patch, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            patch.setattr(solver, "_EXHAUSTIVE", 0)
            rough = diagram.solve(evidence, restarts=0)
        assert rough.expected_utility - 1e-10 <= best <= rough.upper_bound + 1e-10, seed
        assert (rough.optimum == "local") == bool(caught) == (not rough.proof)
        proofs |= {found.proof, rough.proof}
    assert len(proofs) == 4


def test_pig_breeding():
    diagram = pigs()
    found = diagram.solve()
    assert found.expected_utility == pytest.approx(726.8121, abs=5e-5)
    assert (found.optimum, found.proof) == ("global", "all strategies were tried")
    assert [policy["positive"] for policy in found.policies.values()] == ["no", "yes", "yes"]
    assert found.beliefs("treat1")["treat1"]["yes"] == pytest.approx(0.27 * 0.8 + 0.73 * 0.1)
    assert pickle.loads(pickle.dumps(found)).policies["treat2"].to_frame().shape == (2, 2)
    assert 727 < diagram.with_recall().solve().expected_utility < 735


@pytest.mark.parametrize(
    "policy",
    [{"negative": "no", "positive": "yes"}, lambda test: ["no", "yes"][test[0] == "p"], np.eye(2)],
)
def test_a_policy_of_ones_own(policy):
    ill, paid = 0.1, 0
    for _ in range(2):
        paid += 100 * (0.8 * ill + 0.1 * (1 - ill))
        ill = ill * (0.8 * 0.5 + 0.2 * 0.9) + (1 - ill) * (0.1 * 0.1 + 0.9 * 0.2)
    ill = 0.9 * ill + 0.2 * (1 - ill)
    found = pigs().expected_utility({"treat0": policy, "treat1": policy, "treat2": "no"})
    assert found == pytest.approx(1000 - 700 * ill - paid)


def test_a_long_diagram_has_a_local_optimum_and_a_bound():
    with pytest.warns(wl.WearlineWarning, match="only local"):
        found = pigs(30).solve()
    assert (found.optimum, found.proof) == ("local", "")
    assert 0 < found.upper_bound - found.expected_utility < 100
    assert pigs(30).expected_utility(found.policies) == pytest.approx(found.expected_utility)


def test_restarts_escape_a_local_optimum(monkeypatch):
    monkeypatch.setattr(solver, "_EXHAUSTIVE", 0)
    table = [[4, 4, 0], [4, 3, 0], [0, 0, 5]]
    choices = [wl.Decision(name, range(3)) for name in "ab"]
    diagram = wl.InfluenceDiagram([*choices, wl.Utility("u", table, ["a", "b"])])
    with pytest.warns(wl.WearlineWarning, match="it has 4, .* up to 5"):
        diagram.solve(restarts=0)
    assert (diagram.solve().expected_utility, diagram.solve().optimum) == (5, "global")


def test_a_rare_catastrophe_and_unlikely_evidence_keep_their_accuracy():
    signs = [wl.Node(f"sign{k}", range(2), [[1, 1e-200], [1, 2e-200]], ["flaw"]) for k in range(3)]
    diagram = wl.InfluenceDiagram(
        [
            wl.Node("flaw", range(2), [1 - 1e-14, 1e-14]),
            *signs,
            wl.Decision("mend", ["no", "yes"]),
            wl.Utility("loss", [[0, -1], [-1e13, -1]], ["flaw", "mend"]),
        ]
    )
    found = diagram.solve({sign.name: "1" for sign in signs})
    assert found.expected_utility == pytest.approx(-0.8, rel=1e-11)
    assert found.policies["mend"].regrets == pytest.approx([0, 0.2], rel=1e-10)


@pytest.mark.parametrize(
    ("name", "value"),
    [("OilWildcatter.xml", 22.5), ("Pinball.xml", 276.25), ("Pinball.xdsl", 276.25)],
)
def test_sample_diagrams_in_each_format(networks, command, name, value):
    for suffix in ("xml", "xdsl", "net"):
        assert command("convert", str(networks / name), f"own.{suffix}")[0] == 0
        code, printed, _ = command("query", f"own.{suffix}", "--json")
        assert (code, json.loads(printed)["expected_utility"]) == (0, pytest.approx(value))


def test_the_command_prints_policies_and_takes_decisions_as_evidence(command):
    pigs(2).save("pigs.net")
    code, printed, _ = command("query", "pigs.net", "--recall", "--evidence", "treat0=yes")
    assert code == 0
    assert "if test1=positive, test0=positive: yes" in printed
    assert "The optimum is global" in printed
    code, _, error = command("query", "pigs.net", "--evidence", "test1=positive")
    assert (code, "only known after the decision 'treat0'" in error) == (2, True)


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda: pigs().solve({"test0": "positiv"}), "did you mean 'positive'"),
        (lambda: pigs().solve({"treat0": {"no", "yes"}}), "takes one action"),
        (lambda: pigs().solve(policies={"treat": "no"}), "unknown decision 'treat'"),
        (lambda: pigs().expected_utility({"treat0": "no"}), "no policy for 'treat1'"),
        (lambda: pigs(1).expected_utility({"treat0": "maybe"}), "unknown state 'maybe'"),
        (lambda: pigs(1).expected_utility({"treat0": {"negative": "no"}}), "given test0=positive"),
        (lambda: pigs(1).expected_utility({"treat0": [[1, 1], [1, 0]]}), "sum to 2"),
        (lambda: pigs(1).solve().policies["treat0"][()], "a state for each of test0"),
        (lambda: wl.InfluenceDiagram([wl.Node("a", range(2), [0.5, 0.4])]), "sum to 0.9"),
        (lambda: wl.InfluenceDiagram([wl.Decision(a, [0], [b]) for a, b in ("ab", "ba")]), "cycle"),
        (lambda: wl.InfluenceDiagram([wl.Decision(a, [0]) for a in "ab"]).with_recall(), "first"),
    ],
)
def test_bad_input_is_named(job, message):
    with pytest.raises(wl.InputError, match=message):
        job()
