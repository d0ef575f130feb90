"""Graphs as other programs write them."""

import bz2
import csv
import gzip
import json
import lzma

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import mmwrite
from support.user_files import INPUTS, damaged, refused, save

from dpoem.errors import InputError
from dpoem.networks.files import read_graph

REPORTED = INPUTS / "reported"


def write_mtx(graph, path):
    with open(path, "wb") as file:
        mmwrite(file, nx.to_scipy_sparse_array(graph, nodelist=sorted(graph)))


def write_dense_mtx(graph, path):
    with open(path, "wb") as file:
        mmwrite(file, nx.to_numpy_array(graph, nodelist=sorted(graph)))


def write_json_attributes(graph, path):
    rows = [f"{u};{v};{json.dumps(data)}\n" for u, v, data in graph.edges(data=True)]
    path.write_text("".join(rows))


def write_columns(graph, path):
    nx.to_pandas_edgelist(graph).to_csv(path, index=False)


DECLARING = [nx.write_gml, nx.write_gexf, nx.write_graphml, nx.write_pajek]
MATRICES = [write_mtx, write_dense_mtx]
LISTS = [nx.write_edgelist, write_json_attributes, write_columns]
EVERY_WRITER = pytest.mark.parametrize("write", DECLARING + MATRICES + LISTS)


@st.composite
def graphs(draw, kind):
    """A random tree and further edges, with attributes, on the nodes 0 … n − 1."""
    nodes = draw(st.permutations(range(draw(st.integers(2, 9)))))
    tree = [(draw(st.sampled_from(nodes[:k])), nodes[k]) for k in range(1, len(nodes))]
    pair = st.lists(st.sampled_from(nodes), min_size=2, max_size=2, unique=True).map(tuple)
    graph = kind()
    graph.add_edges_from(tree + draw(st.lists(pair, max_size=9)), weight=2.5, kind="a, b")
    return graph


def arcs(graph):
    return set(graph.to_directed().edges)


@EVERY_WRITER
@settings(max_examples=25)
@given(data=st.data(), kind=st.sampled_from([nx.Graph, nx.DiGraph]))
def test_what_is_written_is_read_back(tmp_path_factory, write, data, kind):
    graph, path = data.draw(graphs(kind)), tmp_path_factory.getbasetemp() / "graph"
    if write not in MATRICES and data.draw(st.booleans()):
        form = data.draw(st.sampled_from(["Köln{}", "n_{}"] + ["room {}"] * (write != LISTS[0])))
        graph = nx.relabel_nodes(graph, form.format)
    write(graph, path)
    pack = data.draw(st.sampled_from([bytes, gzip.compress, bz2.compress, lzma.compress]))
    path.write_bytes(pack(path.read_bytes()))
    if write in MATRICES:
        graph = nx.relabel_nodes(graph, lambda node: node + 1)

    plain, directed = read_graph(path), read_graph(path, directed=True)
    assert (type(plain), type(directed)) == (nx.Graph, nx.DiGraph)
    assert list(plain) == list(directed)
    assert arcs(plain) == arcs(graph.to_undirected())
    # A bare list cannot say that it is undirected.
    assert arcs(directed) == (set(graph.edges) if write in LISTS else arcs(graph))


@pytest.mark.parametrize("write", DECLARING + MATRICES)
def test_a_declared_node_without_an_edge_disconnects(tmp_path, write):
    graph = nx.cycle_graph(4)
    graph.add_node(4)
    write(graph, tmp_path / "input.txt")
    with refused("disconnected"):
        read_graph(tmp_path / "input.txt")


@pytest.mark.parametrize("write", MATRICES)
def test_a_symmetric_matrix_repeats_no_edge(tmp_path, caplog, write):
    caplog.set_level("INFO", "dpoem")
    write(nx.cycle_graph(4), tmp_path / "ring")
    assert read_graph(tmp_path / "ring").size() == 4
    assert read_graph(tmp_path / "ring", directed=True).size() == 8
    assert "repeated" not in caplog.text


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize("write", DECLARING + MATRICES)
def test_dropped_directions_get_a_notice(tmp_path, caplog, write, kind):
    write(nx.cycle_graph(4, kind), tmp_path / "ring")
    read_graph(tmp_path / "ring", directed=True)
    assert "graph.directed=true" not in caplog.text
    read_graph(tmp_path / "ring")
    assert ("graph.directed=true" in caplog.text) == (kind is nx.DiGraph)


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("ring.gml", {}, nx.cycle_graph(5)),
        ("ring5.mtx", {}, nx.cycle_graph(5)),
        ("attr-json.csv", {}, nx.cycle_graph(5)),
        ("empty-attribute.tsv", {}, nx.cycle_graph(3)),
        ("stray-full-stop.csv", {}, nx.Graph([(0, 1), (1, 2), (2, 3), (3, 0), (0, 4)])),
        ("grid.edges", {}, nx.grid_2d_graph(2, 3)),
        ("bipartite.konect", {}, nx.cycle_graph(6)),
        ("comma-in-names.edges", {"delimiter": "space"}, nx.cycle_graph(3)),
    ],
)
def test_small_samples(name, options, expected):
    assert nx.is_isomorphic(read_graph(REPORTED / name, **options), expected)


@pytest.mark.parametrize(
    ("name", "options", "line", "cause"),
    [
        ("comma-in-names.edges", {}, 1, "graph.delimiter=space"),
        ("house.metis", {}, None, "METIS"),
        ("house.metis", {"format": "adjacency"}, None, "METIS"),
        ("edge_index.txt", {}, None, "a row of sources"),
        ("ring.gml", {"format": "edges"}, None, "its format is gml"),
    ],
)
def test_small_samples_that_are_refused(name, options, line, cause):
    with refused(cause, line, name):
        read_graph(REPORTED / name, **options)


@pytest.mark.parametrize(
    "text",
    [
        "a,b,1.5\nb,c,\nc,a,2\n",
        "1;2;0,5;x\n2;3;;\n3;1;;y\n",
        '"a","b",""\n"b","c","radio"\n"c","a","radio"\n',
        "1\t2\t7\n1\t3\t\n2\t3\t7\n",
    ],
)
def test_an_attribute_may_be_empty(tmp_path, text):
    assert nx.is_isomorphic(read_graph(save(tmp_path, text)), nx.cycle_graph(3))


@pytest.mark.parametrize("text", ["a,b,c\nb,c,\nc,d,\n", "1,2,4\n2,3,\n3,4,\n"])
def test_a_padded_adjacency_list_does_not_pass_for_edges(tmp_path, text):
    with refused("graph.format=adjacency", 2):
        read_graph(save(tmp_path, text))


@pytest.mark.parametrize("dtype", ["uint8", "uint32", "uint64", "int8", "float32"])
@pytest.mark.parametrize("convert", [nx.to_scipy_sparse_array, nx.to_numpy_array])
def test_a_matrix_of_any_type_that_scipy_writes(tmp_path, convert, dtype):
    mmwrite(tmp_path / "ring.mtx", convert(nx.cycle_graph(5), dtype=dtype))
    assert nx.is_isomorphic(read_graph(tmp_path / "ring.mtx"), nx.cycle_graph(5))


RING = [(1, 2), (2, 3), (3, 4), (4, 1)]


def each_edge(template):
    return "".join(template.format(u, v) + "\n" for u, v in RING)


GML_BODY = each_edge('node [ id {0} label "same" ]') + each_edge("edge [ source {} target {} ]")
GEXF_BODY = (
    "<nodes>" + each_edge('<node id="{0}" label="x"/>') + "</nodes>"
    "<edges>" + each_edge('<edge source="{}" target="{}" type="undirected"/>') + "</edges>"
)
GEXF = f'<gexf xmlns="http://gexf.net/1.3"><graph>{GEXF_BODY}</graph></gexf>'
RINGS = {
    "igraph's GML": f'Creator "igraph"\nVersion 1\ngraph\n[\n{GML_BODY}]',
    "GML with a repeated edge": f"graph [\n{GML_BODY} edge [ source 2 target 1 ] ]",
    "Gephi's GEXF": '<gexf xmlns="http://www.gexf.net/1.3" version="1.3">'
    f'<graph defaultedgetype="directed">{GEXF_BODY}</graph></gexf>',
    "GEXF with dates and mixed directions": '<gexf><graph timeformat="dateTime">'
    + GEXF_BODY.replace('"undirected"', '"directed" start="2020-01-01T00:00:00"', 1)
    + "</graph></gexf>",
    "GML with odd values": f'Creator "x" graph [\nnote "a\n\nb"\nlow -Inf mean NaN\n{GML_BODY}'
    "edge [ source 2 target 1 ] ]",
    "Pajek with apostrophes": "*Vertices 4\n"
    + each_edge("{0} O'Brien{0}")
    + "*Edges\n"
    + each_edge("{} {}"),
    "Fortran's numbers": "%%MatrixMarket matrix coordinate real general\n4 4 4\n"
    + each_edge("{} {} +0.5D+00"),
    "fractions called integers": "%%MatrixMarket matrix coordinate integer general\n4 4 4\n"
    + each_edge("{} {} 0.5"),
    "Pajek without labels": "*Vertices 4\n*Edges\n" + each_edge("{} {} 1"),
    "Pajek in two modes": '% a\n*Vertices 4 2\n1 "a"\n2 "a"\n3 "b"\n4 "c"\n'
    "*Edges\n1 3\n1 4\n2 3\n2 4",
    "Pajek's sections": '*Vertices 4\n*Arcs :1 "a b"\n1 2\n2 3\n*Arcs\n*Edges :2 "c"\n3 4\n4 1\n',
    "Pajek's lists": "*Network ring\n*Vertices 4\n*Edgeslist\n1 2 4\n3 2 4\n",
    "Pajek's matrix": "*Vertices 4\n*Matrix\n0 1.5 0 0\n0 0 1 0\n0 0 0 1\n1 0 0 0\n",
    "a banner with one mark": "%MatrixMarket matrix coordinate pattern general\n4 4 4\n"
    + each_edge("{} {}"),
    "a stored zero": "%%MatrixMarket matrix coordinate real general\n% a\n4 4 5\n1 3 0\n"
    + each_edge("{} {} -1e-3"),
    "KONECT": "% sym positive\n% 4 4 4\n" + each_edge("{} {} 2 1262304000"),
    "a word": each_edge("{} {} road"),
    "a word after names": each_edge("n{},n{},road"),
    "a word for each": each_edge("n{0} n{1} road{0}"),
    "notes on some": "1 2 old road\n2 3\n3 4 new\n4 1\n",
    "keys and values": each_edge("{} {} weight=2 colour=red"),
    "many numbers": each_edge("{} {} 5 17 100 2020"),
    "quoted JSON": each_edge('{},{},"{{""w"": 1, ""c"": [1, 2]}}"'),
    "tuples without attributes": each_edge("(0, {}) (0, {})"),
    "quoted commas": each_edge('"Bern, {}","Bern, {}"'),
    "commas between tabs": each_edge("Bern,{} x,y\tBern,{} x,y"),
}


@pytest.mark.parametrize("spelling", RINGS)
def test_a_ring_in_other_spellings(tmp_path, spelling):
    assert nx.is_isomorphic(read_graph(save(tmp_path, RINGS[spelling])), nx.cycle_graph(4))


def test_a_file_may_mix_arcs_and_edges(tmp_path):
    graph = read_graph(save(tmp_path, RINGS["Pajek's sections"]), directed=True)
    assert set(graph.edges) == {(1, 2), (2, 3), (3, 4), (4, 3), (4, 1), (1, 4)}


def test_gexf_may_mix_them_too(tmp_path):
    graph = read_graph(save(tmp_path, GEXF.replace("undirected", "directed", 3)), directed=True)
    assert set(graph.edges) == {*RING, (1, 4)}


def test_declared_nodes_are_never_merged(tmp_path):
    nx.write_gml(nx.path_graph(["1", "01", "2"]), tmp_path / "path")
    assert list(read_graph(tmp_path / "path").edges) == [("1", "01"), ("01", "2")]


MATRIX = "%%MatrixMarket matrix coordinate pattern general\n"
LABELLED = nx.to_pandas_adjacency(nx.cycle_graph(4), dtype=int)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("graph G {\n" + each_edge("{} -- {};") + "}", None, "DOT"),
        ("// made\nstrict digraph {\n1 -> 2\n}", None, "DOT"),
        (json.dumps({"nodes": [{"id": 1}], "links": []}, indent=1), None, "JSON"),
        (json.dumps(RING), None, "JSON"),
        ("c ring\np edge 4 4\n" + each_edge("e {} {}"), None, "DIMACS"),
        ("LEDA.GRAPH\nstring\nint\n4\n", None, "LEDA"),
        ("DL n=4\nformat=edgelist1\ndata:\n" + each_edge("{} {}"), None, "UCINET"),
        ("nodedef>name\n1\n2\nedgedef>node1,node2\n1,2\n", None, "GDF"),
        ("1 one\n2 two\n3 three\n#\n1 2\n2 3\n", None, "TGF"),
        (nx.to_graph6_bytes(nx.cycle_graph(9)), None, "graph6"),
        (each_edge("{} -> {}"), None, "arrows"),
        ("% weighted\n3 2 1\n2 7\n1 7 3 5\n2 5\n", None, "METIS"),
        ("3 1\n2\n1\n\n", None, "METIS"),
        ("a likes x\nb likes x\n", 1, "not an edge like the others"),
        ("a pp x\nb pp x\n", None, "SIF"),
        ("\n".join(nx.generate_multiline_adjlist(nx.cycle_graph(4))), None, "multiline"),
        ("from to\n1 a b\n2 b c\n3 a c\n", 1, "could number the rows"),
        ("a b c\nb d e\n", 1, "graph.format=adjacency"),
        (each_edge("room {} room {} {{}}"), 1, "quote them"),
        ("0,1,1,2\n1,0,2,1\n", None, "a row of sources"),
        (LABELLED.to_csv(), None, "adjacency matrix"),
        (LABELLED.to_csv(index=False), None, "adjacency matrix"),
        (LABELLED.rename(index="n{}".format, columns="n{}".format).to_csv(), None, "matrix"),
        ("0 2 0\n0 0 3\n1 0 0\n", None, "adjacency matrix"),
        ("% sym unweighted\n% 4 5 5\n" + each_edge("{} {}"), None, "disconnected"),
        (MATRIX + "2 3 2\n1 2\n2 3\n", None, "square"),
        (MATRIX + "3 3 3\n1 2\n2 3\n", None, "Matrix Market"),
        (MATRIX + "3 3 2\n1 2\n2 4\n", None, "Matrix Market"),
        (MATRIX + "3 3 9999999999\n1 2\n", None, "Matrix Market"),
        (MATRIX + "9999999999 9999999999 1\n1 2\n", None, "past the limit"),
        (MATRIX.replace("pattern", "real") + "2 2 2\n1 2 1,5\n2 1 0,5\n", None, "1,5"),
        ("%%MatrixMarket matrix array real general\n0 0\n", None, "0 by 0"),
        ("%%MatrixMarket matrix array real symmetric\n3 3\n0\n1\n1\n", None, "3 of 6 entries"),
        (GEXF.replace('target="1"', 'target="l"'), 8, "'l' is not a node"),
        ("*Vertices 9999999999\n*Edges\n1 2\n", None, "past the limit"),
        ("*Vertices 2\n*Edges\n1 3\n", None, "'3' is not a vertex"),
        ("*Vertices 2\n*Edges\n1 2\n*Vertices 3\n", None, "one plain network"),
        ("graph [ node [ id 1 ] edge [ source 1 target 2 ] ]", None, "not sound GML"),
        ('<!DOCTYPE gexf [<!ENTITY b "b">]><gexf>&b;</gexf>', 1, "entities"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_what_is_no_graph_of_ours_is_refused(tmp_path, text, line, cause):
    with refused(cause, line):
        read_graph(save(tmp_path, text))


TO_DAMAGE = [
    *RINGS.values(),
    *((INPUTS / "graphs" / name).read_text() for name in ("ring.edges", "ring-named.csv")),
    "\n".join(nx.generate_graphml(nx.cycle_graph(["Köln", "b", "c", "d"]))),
]


@settings(max_examples=500)
@given(st.sampled_from(TO_DAMAGE).flatmap(lambda text: damaged(text.encode())))
def test_a_damaged_file_gives_a_usable_graph_or_one_line(tmp_path_factory, content):
    try:
        graph = read_graph(save(tmp_path_factory.getbasetemp(), content))
    except InputError as error:
        assert "input.txt" in str(error)
        assert str(error).isprintable()
    else:
        assert nx.is_connected(graph)
        assert not np.diag(nx.to_numpy_array(graph)).any()


ARCS = [(0, 1), (1, 2), (2, 3), (3, 0), (2, 0)]
R_STYLE = {"quoting": csv.QUOTE_NONNUMERIC}


@pytest.mark.parametrize("names", [range(4), ["Bern", "New York", "Oslo", "São Paulo"]])
@pytest.mark.parametrize(
    ("columns", "style"),
    [
        (["source", "target", "kind"], {"index": False}),
        (["source", "target", "kind"], {"sep": ";"}),
        (["V1", "V2"], R_STYLE),  # write.csv
        (["V1", "V2"], R_STYLE | {"sep": " ", "index_label": False}),  # write.table
        (["from", "to", "kind"], R_STYLE | {"sep": "\t", "index_label": False}),
    ],
)
def test_data_frames_of_edges(tmp_path, names, columns, style):
    arcs = [(names[u], names[v]) for u, v in ARCS]
    rows = [(*arc, "fast link")[: len(columns)] for arc in arcs]
    content = pd.DataFrame(rows, index=list("12345"), columns=columns).to_csv(**style)
    assert set(read_graph(save(tmp_path, content), directed=True).edges) == set(arcs)


def test_a_ring_with_unnamed_weights_has_no_row_numbers(tmp_path):
    path = save(tmp_path, "from to\n" + each_edge("{} {} 1"))
    assert set(read_graph(path, directed=True).edges) == set(RING)


def test_gephi_says_which_edges_are_directed(tmp_path, caplog):
    path = save(tmp_path, "Source,Target,Type\na,b,Directed\nb,c,Undirected\n")
    assert set(read_graph(path, directed=True).edges) == {("a", "b"), ("b", "c"), ("c", "b")}
    read_graph(path)
    assert "graph.directed=true" in caplog.text
