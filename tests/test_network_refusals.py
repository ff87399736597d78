"""Network files that are broken, hostile or beyond what is supported."""

import gzip
import random
import re
import time
import warnings

import pytest
from scipy import sparse

from network_samples import TEXTS, assert_same, load, noisy, xdsl
from wearline.errors import InputError, TooLargeError, WearlineWarning
from wearline.inference.networks.nodes import Decision, Node, Utility
from wearline.inference.networks.structure import Directed
from wearline.io.networks import packing, read_network, write_network

UTILITY = '<utility id="U"><utilities>1</utilities></utility>'
CHANGES = [
    (".bif", "  (a0, b2) 0.13, 0.87;\n", "", "line 7: 'C' has no probabilities given A=a0, B=b2"),
    (".bif", "(a0, b2)", "(a0, b0)", "line 11: 'C' has probabilities given A=a0, B=b0 twice"),
    (".bif", "(a0, b2)", "(a0, b3)", "line 11: .*unknown state 'b3'"),
    (".bif", "(a0, b2)", "(a0)", "line 11: .*1 states for 2 parents"),
    (".bif", "0.13, 0.87", "0.13", "line 11: .*1 numbers, but needs 2"),
    (".bif", "(a0, b2)", "table", "whole table, and other entries"),
    (".bif", "[ 3 ]", "[ 99999999999 ]", "line 3: 'B' declares 99999999999 states, but lists 3"),
    (".bif", "discrete [ 3 ]", "continuous", "line 3: 'B' is continuous"),
    (".bif", "place = (1, 2)", '"observed a1"', "line 2: .*evidence on 'A'"),
    (".bif", "( A ) { table 0.3, 0.7", "( A | C ) { default 0.3, 0.7", "cycle"),
    (".bif", "variable B", "variable A", "line 3: .*declared twice"),
    (".bif", "probability ( B", "probabilty ( B", "line 6: .*found 'probabilty'"),
    (".bif", "C | A, B", "C | A, D", "line 7: .*unknown parent 'D'"),
    (".bif", "C | A, B", "C | A, A", "parent twice"),
    (".bif", "(1, 2);", '; property wearline_name = "A";', "damaged"),
    (".xmlbif", "<!ELEMENT", '<!ENTITY a "b"><!ELEMENT', "line 2: XML entities"),
    (".xmlbif", "<!ELEMENT", '<!ENTITY a SYSTEM "other.xml"><!ELEMENT', "line 2: XML entities"),
    (".xmlbif", "BIF [", 'BIF SYSTEM "other.dtd" [', "line 2: .*another file"),
    (".xmlbif", '"nature">]', f'"{"a" * 2000}">]', "too many attributes"),
    (".xmlbif", "<NAME>small", "<a>" * 10**5, "line 3: .*nested"),
    (".xmlbif", "UTF-8", "punycode", "unknown encoding"),
    (".xmlbif", "UTF-8", "zlib", "unknown encoding"),
    (".xmlbif", "DEFINITION", "PROBABILITY", "<probability>, which is not supported"),
    (".xmlbif", 'TYPE="nature"', 'TYPE="gaussian"', "'C' has the type 'gaussian'"),
    (".xmlbif", "<FOR>B</FOR><TABLE>0.2 0.3", "<FOR>A</FOR><TABLE>0.5", "'A' is defined twice"),
    (".xmlbif", "<!-- a1 -->", "<b/>", "<b>, which is not supported"),
    (".net", "net {", "class bridge {", "line 1: 'class bridge' is not supported"),
    (".net", "node C", "instance C : other ()", "line 4: 'instance C' is not supported"),
    (".net", "node C", "continuous node C", "'continuous node C' is not supported"),
    (".net", "node C", "function C", "'function C' is not supported"),
    (".net", "0.7);", "0.7); model_data = (if (B == 1, 0, 1));", "'A' has expressions"),
    (".net", "potential (A)", "potential (A B)", "other than one node"),
    (".net", "data = (0.3 0.7);", "", "line 5: 'A' has no table"),
    (".net", "(0.3 0.7)", "(0.3 0.6)", "'A' sum to 0.9"),
    (".net", "(0.3 0.7)", "(0 0)", "'A' sum to 0"),
    (".net", "(0.3 0.7)", "(1e308 1e308)", "'A' sum to 0"),
    (".net", "(0.3 0.7)", "(" * 10**5 + "0.3 0.7)", "parentheses"),
    (".net", "0.89) (0.12", "0.89 0.12) (", "a row of 3 numbers"),
    (".net", '{b}";', '{b}"', "line 3: a ';' is missing"),
    (".xdsl", "</nodes>", '<equation id="E"/></nodes>', "'E' .*<equation>"),
    (".xdsl", "</nodes>", '<noisyadder id="E"/></nodes>', "'E' .*<noisyadder>"),
    (".xdsl", "</nodes>", '<mau id="E"><expressions/></mau></nodes>', "'E' has <expressions>"),
    (".xdsl", "</nodes>", f'{UTILITY}<mau id="E"/></nodes>', "lead to one total"),
    (".xdsl", "</nodes>", "</nodes><evidence/>", "<evidence>"),
    (".xdsl", 'id="C"', 'id="C" evidence="c0"', "'C' has the attribute 'evidence'"),
    (".xdsl", 'id="C"', 'id="C" dynamic="terminal"', "'C' is of the temporal type 'terminal'"),
    (
        ".xdsl",
        "</nodes>",
        '<decision id="D" dynamic="plate"><state id="d"/></decision></nodes>',
        "'D': decisions",
    ),
    (
        ".xdsl",
        "</nodes>",
        '</nodes><dynamic><cpt id="A" order="1"/></dynamic>',
        "no node on the plate",
    ),
    (".uai", "BAYES", "CSP", "BAYES or MARKOV"),
    (".uai", "3 0 1 2", "3 0 1 3", "table 2 names variable 3"),
    (".uai", "\n12 ", "\n99999999999 ", "declares 99999999999 numbers, but needs 12"),
    (".uai", "\n3\n1 0", "\n" + "9" * 5000 + "\n1 0", "whole number"),
    (".uai", "0.77\n", "0.77\n1 0 1\n", "follows the last table"),
    *[
        (suffix, "0.23", wrong, words)
        for suffix in TEXTS
        for wrong, words in [
            ("nan", "holds 'nan', which is not a number"),
            ("0.2_3", "not a number"),
            ("0.2.3", "not a number"),
            ("1e999", "inf|nan"),
            ("-0.23", "negative"),
            ("0.33", "sum to 1.1"),
        ]
    ],
]


@pytest.mark.parametrize(
    ("suffix", "old", "new", "words"), CHANGES, ids=[change[0] + change[3] for change in CHANGES]
)
def test_the_message_gives_file_place_and_cause(suffix, old, new, words, tmp_path):
    assert old in TEXTS[suffix]
    with pytest.raises(InputError, match=f"^{re.escape(str(tmp_path))}.*({words})"):
        load(tmp_path, suffix, TEXTS[suffix].replace(old, new))


@pytest.mark.parametrize(
    ("strengths", "first", "words"),
    [
        ("0 0 0 1 2", [0, 0, 1], "each state of each parent once"),
        ("0 1 0 1", [0, 0, 1], "each state of each parent once"),
        ("0 1 0 1 2", [0.5, 0, 0.5], "must have no effect"),
        ("0 1 0 1 2", [0, 0, 0.5], "sum to 0.5"),
    ],
)
def test_noisy_max_is_checked(strengths, first, words, tmp_path):
    with pytest.raises(InputError, match=words):
        load(tmp_path, ".xdsl", noisy(strengths, [first] * 2 + [[0, 0, 1]] * 4))


def test_a_missing_file_or_a_folder(tmp_path):
    (tmp_path / "folder.bif").mkdir()
    for name in ("missing.bif", "folder.bif", "nul\0.bif"):
        with pytest.raises(InputError, match=f"^{re.escape(str(tmp_path))}"):
            read_network(tmp_path / name)


def cut_loads(folder, suffix, content):
    """Return the networks that any start of `content` is read as, without a word of doubt."""
    found = []
    for length in range(len(content)):
        try:
            found.append(load(folder, suffix, content[:length]))
        except (InputError, WearlineWarning) as error:
            if not str(error).startswith(str(folder)):
                raise
    return found


@pytest.mark.parametrize("suffix", [*TEXTS, ".bif.gz"])
def test_a_cut_file_is_never_another_network(suffix, tmp_path):
    content = TEXTS[suffix.removesuffix(".gz")].encode()
    content = gzip.compress(content) if suffix.endswith(".gz") else content
    whole = load(tmp_path, suffix, content)
    for network in cut_loads(tmp_path, suffix, content):
        assert_same(network, whole)


def test_a_cut_file_does_not_lose_what_a_decision_knows(tmp_path):
    nodes = [Node("a", [0, 1], [1, 0]), Utility("u", [1, 2], ["d"]), Decision("d", [0, 1], ["a"])]
    write_network(Directed(nodes), tmp_path / "whole.net")
    (network,) = cut_loads(tmp_path, ".net", (tmp_path / "whole.net").read_bytes())
    assert network.nodes["d"].parents == ("a",)


def test_a_cut_last_number_is_doubted(tmp_path):
    assert cut_loads(tmp_path, ".uai", b"MARKOV 1 2 1 1 0 2 1.5 2.25\n") == []


@pytest.mark.parametrize("suffix", TEXTS)
def test_random_damage_raises_only_our_errors(suffix, tmp_path):
    generator, refused = random.Random(1), 0
    pieces = re.findall(r"\w+|\W", TEXTS[suffix])
    for _ in range(300):
        damaged = list(pieces)
        for _ in range(generator.randint(1, 3)):
            damaged[generator.randrange(len(pieces))] = generator.choice([*pieces, "", "0", '"'])
        try:
            with warnings.catch_warnings(action="ignore", category=WearlineWarning):
                load(tmp_path, suffix, "".join(damaged))
        except (InputError, TooLargeError):
            refused += 1
    assert refused > 150


@pytest.mark.parametrize("piece", ["/*", '"', "(", " ", "%", "1", '"\\', "#"])
def test_long_runs_take_linear_time(piece, tmp_path):
    start = time.process_time()
    for suffix, text in TEXTS.items():
        with pytest.raises(InputError):
            load(tmp_path, suffix, text[: text.index("0.23")] + piece.replace("*", "* ") * 100_000)
    assert time.process_time() - start < 3


def test_broken_gzip(tmp_path):
    content = bytearray(gzip.compress(TEXTS[".bif"].encode()))
    content[30] ^= 0xFF
    for broken in (bytes(content), TEXTS[".bif"]):
        with pytest.raises(InputError, match="gzip data is broken"):
            load(tmp_path, ".bif.gz", broken)


def test_the_limit_is_on_the_unpacked_text(tmp_path, monkeypatch):
    network = load(tmp_path, ".bif", TEXTS[".bif"])
    monkeypatch.setattr(packing, "MOST_BYTES", 400)
    with pytest.raises(TooLargeError, match="the limit for a network file"):
        load(tmp_path, ".bif.gz", gzip.compress(b" " * 10**5))
    with pytest.raises(TooLargeError, match="the limit for a network file"):
        write_network(network, tmp_path / "a.xml.gz")


def test_huge_tables_are_refused_before_they_are_made(tmp_path):
    names = [f"p{index}" for index in range(50)]
    bif = "".join(f"variable {name} {{ type discrete [2] {{a, b}}; }}" for name in names)
    bif += f"probability ({' '.join(names)}) {{ default 0.5 0.5; }}"
    states = '<state id="a"/><state id="b"/>'
    nodes = [f'<cpt id="{name}">{states}<probabilities>1 0</probabilities></cpt>' for name in names]
    noisy_max = f"""{"".join(nodes)}<noisymax id="D">{states}<parents>{" ".join(names)}</parents>
        <parameters>{"0 1 " * 101}</parameters></noisymax>"""
    for suffix, text in {
        ".bif": bif,
        ".xdsl": xdsl(noisy_max),
        ".uai": "MARKOV 1 9999999999 0",
    }.items():
        with pytest.raises(TooLargeError, match=f"^{re.escape(str(tmp_path))}"):
            load(tmp_path, suffix, text)


def test_a_huge_sparse_table_is_not_written(tmp_path):
    states = range(10_000)
    nodes = [Node("a", states, [1e-4] * 10_000), Node("b", states, sparse.eye(10_000), ["a"])]
    with pytest.raises(TooLargeError, match="100,010,000 numbers"):
        write_network(Directed(nodes), tmp_path / "a.bif")


def test_more_parents_than_an_array_has_axes(tmp_path):
    scope = " ".join(map(str, range(70)))
    with pytest.raises(InputError, match="more than 61 variables"):
        load(tmp_path, ".uai", f"MARKOV 70 {'1 ' * 70} 1 70 {scope} 1 1\n")
