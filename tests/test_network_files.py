"""Network files: what each format means, and that networks come back from them unchanged."""

import gzip
import subprocess
import sys
import warnings
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from compare import assert_allclose
from network_samples import C_GIVEN_A_B, TEXTS, assert_same, load, noisy, xdsl
from wearline.errors import InputError, WearlineWarning
from wearline.inference.networks.nodes import Decision, Node, Potential, Utility
from wearline.inference.networks.structure import Directed, Sliced, Undirected
from wearline.io.networks import read_network, write_network

NAMED = [".bif", ".xmlbif", ".net", ".xdsl"]


def again(network, path):
    write_network(network, path)
    return read_network(path)


def random_table(generator, *shape):
    return generator.dirichlet(np.full(shape[-1], 0.05), shape[:-1])


@pytest.mark.parametrize("suffix", TEXTS)
def test_axes_are_as_the_format_defines_them(suffix, tmp_path):
    first, second, child = load(tmp_path, suffix, TEXTS[suffix]).nodes.values()
    assert child.parents == (first.name, second.name)
    assert child.table.tolist() == C_GIVEN_A_B


def test_every_sample_comes_back_from_every_format_that_holds_it(networks, tmp_path):
    paths = sorted(networks.iterdir())
    assert len(paths) >= 20
    for path in paths:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(weights|rounding|UAI does not)", WearlineWarning)
            network = read_network(path)
            if isinstance(network, Directed):
                suffixes = NAMED[1:] if network.is_diagram else [*NAMED, ".uai"]
            else:
                suffixes = [".xdsl" if isinstance(network, Sliced) else ".uai"]
            # The largest take a second for each format, and show nothing that the others do not.
            for suffix in suffixes[: 1 if path.stat().st_size > 20_000 else None]:
                copy = again(network, tmp_path / f"copy{suffix}")
                assert_same(copy, network, names=suffix != ".uai")


@pytest.mark.parametrize(
    ("one", "other"), [("Pinball.xml", "Pinball.xdsl"), ("alarm.bif.gz", "alarm.net")]
)
def test_samples_in_two_formats_agree(one, other, networks):
    first, second = read_network(networks / one), read_network(networks / other)
    for name, node in first.nodes.items():
        assert node.parents == second.nodes[name].parents
        assert_allclose(
            getattr(node, "table", 0), getattr(second.nodes[name], "table", 0), atol=1e-6
        )


NAMES = st.one_of(
    st.text(st.characters(), min_size=1, max_size=6).filter(str.strip),
    st.sampled_from(
        [
            *["a b", "a_b", "a_b_2", "a  b", " a", "<5", ">=7.5", "12+", "0", "x_0", "Asy/Patch"],
            *["table", "node", "unnamed", 'a"b', "a\\", "%41", "a:b", "/*", "a;\n}", "\ud800"],
        ]
    ),
)


@st.composite
def directed(draw, is_diagram):
    generator = np.random.default_rng(draw(st.integers(0, 999)))
    nodes, sizes = [], {}
    for name in draw(st.lists(NAMES, min_size=1, max_size=5, unique=True)):
        parents = [parent for parent in draw(st.permutations(list(sizes))) if draw(st.booleans())]
        shape = [sizes[parent] for parent in parents]
        kind = draw(st.sampled_from([Node, Decision, Utility] if is_diagram else [Node]))
        if kind is Utility:
            nodes.append(Utility(name, generator.normal(0, 1e6, shape), parents))
            continue
        states = draw(st.lists(NAMES, min_size=1, max_size=3, unique=True))
        sizes[name] = len(states)
        if kind is Decision:
            nodes.append(Decision(name, states, parents))
        else:
            edges = np.sort(generator.normal(size=len(states) + 1)) if draw(st.booleans()) else None
            table = random_table(generator, *shape, len(states))
            nodes.append(Node(name, states, table, parents, edges=edges))
    return Directed(draw(st.permutations(nodes)), draw(st.just("") | NAMES))


@pytest.mark.parametrize("suffix", NAMED)
@settings(max_examples=30)
@given(data=st.data())
def test_any_network_comes_back(suffix, tmp_path_factory, data):
    network = data.draw(directed(suffix != ".bif"))
    assert_same(again(network, tmp_path_factory.getbasetemp() / f"any{suffix}"), network)


@pytest.mark.parametrize("suffix", NAMED)
def test_a_sparse_table_is_written_in_full(suffix, tmp_path):
    nodes = [Node("a", ["x"], [1]), Node("b", [0, 1], sparse.csr_array([[0, 1]]), ["a"])]
    assert again(Directed(nodes), tmp_path / f"a{suffix}").nodes["b"].table.tolist() == [[0, 1]]


def test_true_names_lapse_when_another_tool_renames(tmp_path):
    path = tmp_path / "a.bif"
    write_network(Directed([Node("crack depth", ["<5", ">=5"], [0.25, 0.75])]), path)
    text = path.read_text().replace("crack_depth ", "flaw ").replace("lt_5, ge_5", "ge_5, small")
    assert load(tmp_path, ".bif", text).states == {"flaw": (">=5", "small")}


def test_edges_are_refused_once_the_states_are_reordered(tmp_path):
    path = tmp_path / "a.bif"
    write_network(Directed([Node("a", ["low", "high"], [0.25, 0.75], edges=[0, 1, 2])]), path)
    with pytest.raises(InputError, match="written for other states"):
        load(tmp_path, ".bif", path.read_text().replace("low, high", "high, low"))


def test_gzip_is_chosen_in_any_case_and_gives_the_same_bytes(tmp_path):
    network = load(tmp_path, ".bif", TEXTS[".bif"])
    for name in ("one.NET.GZ", "other.net.gz", "plain.Net"):
        assert_same(again(network, tmp_path / name), network)
    content = (tmp_path / "one.NET.GZ").read_bytes()
    assert content == (tmp_path / "other.net.gz").read_bytes()
    assert content[4:8] == bytes(4)
    assert gzip.decompress(content) == (tmp_path / "plain.Net").read_bytes()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("suffix", TEXTS)
def test_encodings_and_windows_line_ends(suffix, encoding, tmp_path):
    content = TEXTS[suffix].replace("\n", "\r\n").encode(encoding)
    assert_same(load(tmp_path, suffix, content), load(tmp_path, suffix, TEXTS[suffix]))


@pytest.mark.parametrize(("declared", "used"), [("windows-1252", "cp1252"), ("UTF-16", "utf-8")])
def test_declared_encoding(declared, used, tmp_path):
    text = TEXTS[".xmlbif"].replace("UTF-8", declared).replace("a0", "é€")
    assert load(tmp_path, ".xml", text.encode(used)).states["A"] == ("é€", "a1")


@pytest.mark.parametrize(("content", "suffix"), [(".xdsl", ".xml"), (".xmlbif", ".bif")])
def test_xml_is_known_by_its_root(content, suffix, tmp_path):
    assert load(tmp_path, suffix, TEXTS[content]).nodes["C"].table.tolist() == C_GIVEN_A_B


@pytest.mark.parametrize(
    "block",
    [
        '( "C" "A" "B" ) { table .11 .12 .13 .21 .22 .23 .89 .88 .87 .79 .78 .77; }',
        """(C|A,B) { (a1,b2) .23,.77; property note = "a; b" http://c; /* ; } */ ("a0" b1) .12 // ;
        .88; default .22 .78; (a0,b0) 1.1e-1 .89; (a0,b2) .13 .87; (a1,b0) .21 .79; }""",
    ],
)
def test_bif_tables_defaults_comments_and_quotes(block, tmp_path):
    text = f"probability {block}\n" + TEXTS[".bif"].partition("probability ( C")[0]
    assert load(tmp_path, ".bif", text).nodes["C"].table.tolist() == C_GIVEN_A_B


@pytest.mark.parametrize("state", ["<5", ">=7.5", "Asy/Patch", "12+", "(0_5]", "two words"])
def test_bif_states_need_not_be_identifiers(state, tmp_path):
    network = load(tmp_path, ".bif", TEXTS[".bif"].replace("b1", state))
    assert network.states["B"] == ("b0", state, "b2")
    assert network.nodes["C"].table.tolist() == C_GIVEN_A_B


def test_hugin_weights_are_scaled_with_one_warning(tmp_path):
    text = TEXTS[".net"].replace("0.3 0.7", "1 1").replace("0.2 0.3 0.5", "0.5 1.5 2")
    with pytest.warns(WearlineWarning, match="'A' and 1 more are taken as weights") as caught:
        nodes = load(tmp_path, ".net", text).nodes
    assert len(caught) == 1
    assert [nodes[name].table.tolist() for name in "AB"] == [[0.5, 0.5], [0.125, 0.375, 0.5]]


@pytest.mark.parametrize(
    ("attributes", "states", "edges"),
    [
        ("subtype = boolean;", ("false", "true"), None),
        ('states = ("" ""); subtype = number; state_values = (2 4);', ("2", "4"), None),
        ("subtype = interval; state_values = (0 1.5 3);", ("0..1.5", "1.5..3"), (0, 1.5, 3)),
        ("subtype = interval; state_values = (0 1 infinity);", ("0..1", "1..infinity"), None),
        (r'states = ("5%; (a)" "\"b\""); % "c', ("5%; (a)", '"b"'), None),
    ],
)
def test_hugin_states(attributes, states, edges, tmp_path):
    text = TEXTS[".net"].replace('states = ("a0" "a1");', attributes + "\n")
    node = load(tmp_path, ".net", text).nodes["A"]
    assert (node.states, node.edges) == (states, edges)


def test_a_stored_policy_is_dropped_with_a_warning(tmp_path):
    with pytest.warns(WearlineWarning, match="policy stored for the decision 'A'"):
        network = load(tmp_path, ".net", TEXTS[".net"].replace("node A", "decision A"))
    assert isinstance(network.nodes["A"], Decision)


def test_uai_says_what_it_does_not_keep(tmp_path):
    network = Directed([Node("a", ["x", "y"], [0.25, 0.75], edges=[0, 1, 2])])
    with pytest.warns(WearlineWarning, match="variables or the names of states or the edges"):
        assert again(network, tmp_path / "a.uai").states == {"0": ("0", "1")}


def test_a_markov_network_keeps_constants_and_lone_variables(tmp_path):
    potentials = [Potential(["2", "0"], [[1, 2], [3, 4], [1.1e-300, 1e300]]), Potential([], 2.5)]
    network = Undirected({"0": range(2), "1": range(4), "2": range(3)}, potentials)
    assert_same(again(network, tmp_path / "a.uai"), network)
    assert (tmp_path / "a.uai").read_text().count("\n2 2 0\n0\n\n6\n1.0 2.0\n3.0 4.0\n") == 1


@pytest.mark.parametrize(
    ("suffix", "old", "new"),
    [
        (".uai", "1 0\n", "1 0   # A\n"),
        (".xdsl", "</smile>", '<extensions><genie app="aGrUM 3.3.1"/></extensions></smile>'),
    ],
)
def test_files_in_which_pyagrum_reverses_axes_are_refused(suffix, old, new, tmp_path):
    with pytest.raises(InputError, match="pyAgrum"):
        load(tmp_path, suffix, TEXTS[suffix].replace(old, new))


def test_xdsl_deterministic_node(tmp_path):
    node = """<deterministic id="D"><state id="x"/><state id="y"/><parents>A B</parents>
        <resultingstates>x y y x x y</resultingstates></deterministic>"""
    table = load(tmp_path, ".xdsl", xdsl(node)).nodes["D"].table
    assert table[..., 1].tolist() == [[0, 1, 1], [0, 0, 1]]


def test_xdsl_noisy_max_is_the_strongest_of_independent_causes(tmp_path):
    none = [0, 0, 1]
    from_a = [none, [0.5, 0.3, 0.2]]
    from_b = [[0.1, 0.1, 0.8], none, [0.2, 0.7, 0.1]]
    leak = [1e-30, 1e-20, 1]
    rows = [from_a[1], from_a[0], from_b[2], from_b[0], from_b[1], leak]
    expected = np.zeros((2, 3, 3))
    for a, b, *drawn in np.ndindex(2, 3, 3, 3, 3):
        expected[a, b, min(drawn)] += from_a[a][drawn[0]] * from_b[b][drawn[1]] * leak[drawn[2]]
    network = load(tmp_path, ".xdsl", noisy("1 0 2 0 1", rows))
    assert_allclose(network.nodes["D"].table, expected, rtol=1e-14)


def test_xdsl_weights_multiply_utilities(tmp_path):
    nodes = """<utility id="U"><parents>A</parents><utilities>1 2</utilities></utility>
        <utility id="V"><utilities>10</utilities></utility>
        <mau id="M"><parents>U V</parents><weights>2 -1</weights></mau>
        <mau id="N"><parents>M U</parents><weights>3 1</weights></mau>"""
    network = load(tmp_path, ".xdsl", xdsl(nodes))
    assert [network.nodes[name].table.tolist() for name in "UV"] == [[7, 14], -30]
    assert "M" not in network.nodes


def test_xdsl_is_written_with_parents_first_and_nodes_apart(tmp_path):
    nodes = [Node("b 1", [0, 1], np.eye(2), ["1"]), Node("1", [0, 1], [1, 0]), Node("c", [0], [1])]
    write_network(Directed(nodes), tmp_path / "a.xdsl")
    root = ElementTree.parse(tmp_path / "a.xdsl").getroot()
    assert [node.get("id") for node in root.find("nodes")][-1] == "b_1"
    assert len({position.text for position in root.iter("position")}) == 3


def test_xdsl_temporal_parents_follow_the_ordinary_ones(networks):
    network = read_network(networks / "smile_tutorial6_dynamic.xdsl")
    rain = network.node_at("Rain", 1)
    assert (network.slices, list(network.static)) == (5, ["Location"])
    assert rain.parents == ("Location", "Rain@-1")
    assert rain.table[1, :, 0].max() < 0.1 < rain.table[0, :, 0].min()


def test_xdsl_orders_add_up_and_are_doubted(tmp_path):
    text = """<smile id="a"><nodes><cpt id="X" dynamic="plate"><state id="x"/><state id="y"/>
        <probabilities>1 0</probabilities></cpt></nodes><dynamic numslices="4">
        <deterministic id="X" order="3"><parents>X</parents>
          <resultingstates>x y y y</resultingstates></deterministic>
        <cpt id="X" order="1"><parents>X</parents><probabilities>0 1 1 0</probabilities></cpt>
        </dynamic></smile>"""
    with pytest.warns(WearlineWarning, match="several orders"):
        network = load(tmp_path, ".xdsl", text)
    parents = [network.node_at("X", index).parents for index in range(4)]
    assert parents == [(), ("X@-1",), ("X@-1",), ("X@-1", "X@-3")]


@pytest.mark.parametrize("seed", range(30))
def test_dynamic_networks_come_back(seed, tmp_path):
    generator = np.random.default_rng(seed)
    sizes = {"growth rate": 2, "crack depth": 3, "seen?": 2}

    def node(name, choices, needed=()):
        parents = [*needed, *(parent for parent in choices if generator.random() < 0.5)]
        parents = generator.permutation(parents).tolist()
        shape = [sizes[variable.partition("@")[0]] for variable in (*parents, name)]
        table = random_table(generator, *shape)
        return Node(name, range(shape[-1]), table, parents, edges=range(shape[-1] + 1))

    rate, depth, seen = sizes
    first = [node(seen, [rate, depth]), node(depth, [rate])]
    changes = {
        1: [node(depth, [rate, f"{depth}@-1", f"{seen}@-1"])],
        2: [node(seen, [depth, f"{seen}@-1"], [f"{depth}@-2"])],
    }
    network = Sliced([node(rate, [])], first, changes, [None, 10][seed % 2], "a b")
    assert_same(again(network, tmp_path / "a.xdsl"), network)


def test_what_a_format_cannot_hold_is_refused_and_replaces_nothing(tmp_path):
    start, step = Node("x", [0, 1], [1, 0]), Node("x", [0, 1], np.eye(2), ["x@-1"])
    later = Node("x", [0, 1], np.eye(2)[::-1], ["x@-1"])
    for network, suffix, words in [
        (Sliced([], [start], {1: [step]}), ".net", "cannot hold a dynamic.*--slices N"),
        (Sliced([], [start], {1: [step], 4: [later]}), ".xdsl", "slice 4.*network.unroll"),
        (Directed([Decision("d", [0, 1])]), ".bif", "cannot hold an influence diagram"),
        (Directed([Decision("d", [0, 1])]), ".uai", "cannot hold an influence diagram"),
        (Undirected({"a": [0]}, []), ".xml", "cannot hold a Markov network; save it as .uai"),
        (Directed([start]), ".gz", "unknown suffix"),
    ]:
        path = tmp_path / f"a{suffix}"
        path.write_text("before")
        with pytest.raises(InputError, match=words):
            write_network(network, path)
        assert path.read_text() == "before"


def test_reading_loads_one_format_and_no_heavy_library(tmp_path):
    path = tmp_path / "a.bif"
    path.write_text(TEXTS[".bif"])
    code = "import sys, wearline.io.networks as n; n.read_network(sys.argv[1]); print(*sys.modules)"
    run = subprocess.run(
        [sys.executable, "-c", code, path], check=True, capture_output=True, text=True
    )
    modules = set(run.stdout.split())
    assert "wearline.io.networks.bif" in modules
    assert not modules & {"pandas", "scipy", "matplotlib", "defusedxml", "wearline.io.networks.uai"}
