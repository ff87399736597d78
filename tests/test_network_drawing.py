"""The layout of networks, and what their drawings show."""

import io
import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure

from wearline.errors import TooLargeError
from wearline.inference.networks.arrangement import arrange
from wearline.inference.networks.nodes import Decision, Node, Potential, Utility
from wearline.inference.networks.structure import Directed, Sliced, Undirected
from wearline.io.networks import read_network
from wearline.report.graph import draw_network


def coin(name, *parents):
    return Node(name, ["no", "yes"], np.full([2] * (len(parents) + 1), 0.5), parents)


def texts(figure):
    return [text.get_text() for text in figure.axes[0].texts]


@pytest.mark.parametrize("seed", range(10))
def test_no_node_covers_another_or_an_arc(seed):
    generator = np.random.default_rng(seed)
    names = list(map(str, range(40)))
    parents = {
        name: [parent for parent in names[:place] if generator.random() < 0.01 * seed]
        for place, name in enumerate(names)
    }
    halves = generator.uniform(10, 40, (len(names), 2))
    layout = arrange(parents, dict(zip(names, 2 * halves, strict=True)), 10)
    centres = np.array([layout.centres[name] for name in names])

    apart = (np.abs(centres[:, None] - centres) > halves[:, None] + halves).any(axis=-1)
    assert (apart != np.eye(len(names))).all()
    assert (centres - halves > -1e-6).all()
    assert (centres + halves < np.add(layout.size, 1e-6)).all()
    assert set(layout.routes) == {(parent, name) for name in names for parent in parents[name]}
    for route in layout.routes.values():
        for upper, lower in itertools.pairwise(route):
            assert upper[1] < lower[1]
            points = np.linspace(upper, lower, 9)[1:-1, None]
            assert (np.abs(points - centres) > halves).any(axis=-1).all()


def test_crossings_that_can_be_undone_are():
    parents = {
        "c": [],
        "a": [],
        "d": [],
        "b": [],
        "x": ["a", "b"],
        "z": ["c", "d"],
        "y": ["b", "c"],
    }
    routes = arrange(parents, dict.fromkeys(parents, (20, 10)), 10).routes.values()
    for one, other in itertools.combinations(routes, 2):
        assert (one[0][0] - other[0][0]) * (one[1][0] - other[1][0]) >= 0


def test_many_children_are_spread_over_layers():
    parents = {"root": [], **{str(index): ["root"] for index in range(100)}}
    assert arrange(parents, dict.fromkeys(parents, (60, 20)), 10).size[0] < 100 * 70 / 2


def test_names_are_plain_text_in_any_script():
    names = ["$\\broken{$", "裂缝", "a\0b", "long " * 40]
    figure = draw_network(Figure(), Directed(map(coin, names)), {names[0]: {"$a^$": 1.0}})
    figure.savefig(io.BytesIO())
    assert {names[0], "$a^$"} <= set(texts(figure))


def test_probabilities_never_round_to_nothing_or_certainty():
    marginals = {"a": {"no": 1 - 2.5e-9, "yes": 2.5e-9}, "b": {"no": 0.0, "yes": 1.0}}
    network = Directed([coin("a"), coin("b", "a"), coin("c")])
    figure = draw_network(Figure(), network, marginals, ["b"])
    assert texts(figure) == ["a", "no", ">0.999", "yes", "2.5e-9", "b", "no", "0", "yes", "1", "c"]
    assert [text.get_text() for text in figure.axes[0].texts if text.get_weight() == "bold"] == [
        "b"
    ]


def test_of_many_states_the_likeliest_and_the_last_are_shown():
    shares = dict(zip("abcdefghijkl", [0.01] * 5 + [0.15] * 6 + [0.05], strict=True))
    network = Directed([Node("x", list(shares), list(shares.values()))])
    shown = texts(draw_network(Figure(), network, {"x": shares}))
    assert shown[1::2] == [*"fghijkl", "5 others"]
    assert shown[-1] == "0.050"


def test_each_kind_of_node_has_its_shape():
    network = Directed([coin("a"), Decision("d", [0, 1], ["a"]), Utility("u", [1, 2], ["d"])])
    _, nodes = draw_network(Figure(), network).axes[0].collections
    assert len({len(path.vertices) for path in nodes.get_paths()}) == 3


def test_a_markov_network_has_a_line_for_each_pair_and_no_heads():
    potentials = [
        Potential(list("abc"), np.ones((2, 2, 2))),
        Potential(list("ba"), np.ones((2, 2))),
    ]
    figure = draw_network(Figure(), Undirected({name: [0, 1] for name in "abcd"}, potentials))
    assert len(figure.axes[0].collections[0].get_paths()) == 3
    assert sorted(texts(figure)) == list("abcd")


def test_a_dynamic_network_is_drawn_up_to_its_longest_lag():
    network = Sliced([coin("s")], [coin("x", "s")], {2: [coin("x", "s", "x@-2")]})
    figure = draw_network(Figure(), network, {"x@2": {"yes": 0.25}, "x@9": {"yes": 0.5}})
    assert texts(figure) == ["s", "x@0", "x@1", "x@2", "yes", "0.250"]


def test_a_drawing_that_nobody_could_read_is_refused():
    network = Sliced([], [coin("x")], {10**8: [coin("x", "x@-100000000")]})
    with pytest.raises(TooLargeError, match="100,000,001 nodes"):
        draw_network(Figure(), network)


def test_a_large_network_fits_a_picture(networks):
    figure = draw_network(Figure(), read_network(networks / "pigs.bif.gz"))
    assert len(texts(figure)) == 441
    assert max(figure.get_size_inches()) <= 60
