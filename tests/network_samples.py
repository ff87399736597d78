"""One small network in each file format, and a comparison of networks to the bit."""

from wearline.inference.networks.structure import Sliced, Undirected
from wearline.io.networks import read_network

#: The digits of each first entry are the states of A and B, from 1.
C_GIVEN_A_B = [
    [[0.11, 0.89], [0.12, 0.88], [0.13, 0.87]],
    [[0.21, 0.79], [0.22, 0.78], [0.23, 0.77]],
]
FLAT = "0.11 0.89 0.12 0.88 0.13 0.87 0.21 0.79 0.22 0.78 0.23 0.77"

TEXTS = {
    ".bif": """network small { }
variable A { type discrete [ 2 ] { a0, a1 }; property place = (1, 2); }
variable B { type discrete [ 3 ] { b0, b1, b2 }; }
variable C { type discrete [ 2 ] { c0, c1 }; }
probability ( A ) { table 0.3, 0.7; }
probability ( B ) { table 0.2, 0.3, 0.5; }
probability ( C | A, B ) {
  (a1, b2) 0.23, 0.77;
  (a0, b0) 0.11, 0.89;
  (a1, b0) 0.21, 0.79;
  (a0, b2) 0.13, 0.87;
  (a0, b1) 0.12, 0.88;
  (a1, b1) 0.22, 0.78;
}
""",
    ".xmlbif": f"""<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE BIF [<!ELEMENT BIF (NETWORK)*> <!ATTLIST VARIABLE TYPE CDATA "nature">]>
<BIF VERSION="0.3"><NETWORK><NAME>small</NAME>
<VARIABLE><NAME>A</NAME><OUTCOME>a0</OUTCOME><OUTCOME>a1</OUTCOME></VARIABLE>
<VARIABLE><NAME>B</NAME><OUTCOME>b0</OUTCOME><OUTCOME>b1</OUTCOME><OUTCOME>b2</OUTCOME></VARIABLE>
<VARIABLE TYPE="nature"><NAME>C</NAME><OUTCOME>c0</OUTCOME><OUTCOME>c1</OUTCOME></VARIABLE>
<DEFINITION><FOR>A</FOR><TABLE>0.3 <!-- a1 --> 0.7</TABLE></DEFINITION>
<DEFINITION><FOR>B</FOR><TABLE>0.2 0.3 0.5</TABLE></DEFINITION>
<DEFINITION><FOR>C</FOR><GIVEN>A</GIVEN><GIVEN>B</GIVEN><TABLE>{FLAT}</TABLE></DEFINITION>
</NETWORK></BIF>
""",
    ".net": """net { name = "small"; }
node A { states = ("a0" "a1"); }
discrete node B { label = "50% {b}"; states = ("b0" "b1" "b2"); }
node C { states = (c0 c1); }
potential (A) { data = (0.3 0.7); }
potential (B |) { data = (0.2 0.3 0.5); }
potential (C | A B) {
  data = (((0.11 0.89) (0.12 0.88) (0.13 0.87))  % A=a0 (
          ((0.21 0.79) (0.22 0.78) (0.23 0.77)));
}
""",
    ".xdsl": f"""<?xml version="1.0" encoding="UTF-8"?>
<smile version="1.0" id="small"><nodes>
<cpt id="A"><state id="a0"/><state id="a1"/><probabilities>0.3 0.7</probabilities></cpt>
<cpt id="B"><state id="b0"/><state id="b1"/><state id="b2"/>
  <probabilities>0.2 0.3 0.5</probabilities></cpt>
<cpt id="C"><state id="c0"/><state id="c1"/><parents>A B</parents>
  <probabilities>{FLAT}</probabilities></cpt>
</nodes></smile>
""",
    ".uai": f"""BAYES
c a comment
3
2 3 2
3
1 0
1 1
3 0 1 2
2 0.3 0.7
3 0.2 0.3 0.5
12 {FLAT}
""",
}


def load(folder, suffix, content):
    path = folder / f"network{suffix}"
    # Overwriting makes some file systems wait for the disk.
    path.unlink(missing_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_network(path)


def xdsl(nodes):
    return TEXTS[".xdsl"].replace("</nodes>", f"{nodes}</nodes>")


def noisy(strengths, rows):
    values = " ".join(str(value) for row in rows for value in row)
    return xdsl(
        f"""<noisymax id="D"><state id="x"/><state id="y"/><state id="z"/><parents>A B</parents>
        <strengths>{strengths}</strengths>
        <parameters>{values}</parameters></noisymax>"""
    )


def assert_same(one, other, names=True):
    assert _described(one, names) == _described(other, names)


def _described(network, names):
    if isinstance(network, Sliced):
        return network.slices, list(network.static), _described(network.unrolled(5), names)
    if isinstance(network, Undirected):
        return network.states, [
            (potential.variables, potential.table.tobytes()) for potential in network.potentials
        ]
    places = {name: place for place, name in enumerate(network.nodes)}
    described = [network.name if names else None]
    for name, node in network.nodes.items():
        table = getattr(node, "table", None)
        described.append((type(node), [places[parent] for parent in node.parents]))
        described.append(None if table is None else (table.shape, table.tobytes()))
        if names:
            described.append((name, network.states.get(name), getattr(node, "edges", None)))
    return described
