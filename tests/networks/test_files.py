from itertools import product

import networkx as nx
import pytest
from support.user_files import INPUTS, WAYS_TO_ANNOTATE, WAYS_TO_SAVE, refused, save

from dpoem.data.files import limits
from dpoem.networks.files import read_graph

RING = [[0, 1, 0, 1], [1, 0, 1, 0], [0, 1, 0, 1], [1, 0, 1, 0]]
NUMBERED = (INPUTS / "graphs" / "ring.edges").read_text()
NAMED = (INPUTS / "graphs" / "ring-named.csv").read_text()
GRAPHML = "\n".join(nx.generate_graphml(nx.cycle_graph(["Köln", "b", "c", "d"]))) + "\n"


def assert_ring(graph):
    assert type(graph) is nx.Graph
    assert nx.to_numpy_array(graph).tolist() == RING


def graphml(body):
    return f'<graphml>\n<graph>\n<node id="a"/>\n{body}\n</graph>\n</graphml>'


@pytest.mark.parametrize("name", ["ring.edges", "ring-named.csv", "ring-loops-and-repeats.edges"])
def test_one_ring_in_three_files(name):
    assert_ring(read_graph(INPUTS / "graphs" / name))


def test_two_islands_are_refused():
    with refused("disconnected.*from '0' to '2'", name="two-islands.edges"):
        read_graph(INPUTS / "graphs" / "two-islands.edges")


@pytest.mark.parametrize("text", [NUMBERED, NAMED, GRAPHML], ids=["numbered", "named", "graphml"])
@pytest.mark.parametrize("way", WAYS_TO_SAVE)
def test_how_a_file_is_saved_changes_nothing(tmp_path, text, way):
    assert_ring(read_graph(save(tmp_path, WAYS_TO_SAVE[way](text))))


@pytest.mark.parametrize("text", [NUMBERED, NAMED], ids=["numbered", "named"])
@pytest.mark.parametrize("way", WAYS_TO_ANNOTATE)
def test_comments_and_titles_change_nothing(tmp_path, text, way):
    assert_ring(read_graph(save(tmp_path, WAYS_TO_ANNOTATE[way](text))))


SAME = {
    "shuffled": "10 1\n9 2\n1 2\n10 9\n",
    "floats": "0.0,1.0\n1,2\n2,3\n3.0,00\n",
    "as numpy.savetxt writes": "".join(f"{k:e} {(k + 1) % 4:e}\n" for k in range(4)),
    "tabs and spaces": "0\t1\n1 2\n2\t3\n3  0\n",
    "weights with decimal commas": NUMBERED.replace(" ", ";").replace("\n", ";0,5\n"),
    "networkx attributes": NUMBERED.replace("\n", " {'weight': 2, 'colour': 'red'}\n"),
    "any header above numbers": "left right\n" + NUMBERED,
    "names without a header": "a b\nb c\nc d\nd a\n",
    "nodes named like a header": "u v\nv w\nw x\nx u\n",
    "names with spaces": "room 1,room 2\nroom 2,room 3\nroom 3,room 4\nroom 4,room 1\n",
    "columns by name": "id,Target,Source,note\n1,a,z,x\n2,b,a,\n3,c,b,y\n4,z,c,z\n",
    "pandas index": ",p,q\n0,0,1\n1,1,2\n2,2,3\n3,3,0\n",
    "pandas index and numbered columns": ",0,1\n0,0,1\n1,0,3\n2,1,2\n3,2,3\n",
    "counts that change nothing": "4 4\n1 2\n2 3\n3 4\n4 1\n",
    "names like comments": "a,#b\n#b,#c\n#c,d\nd,a\n",
    "accents in two forms": "é b\nb c\nc d\nd e\u0301\n",
    "trailing separator": NAMED.replace("\n", ",\n"),
    "directed": "\n".join(nx.generate_graphml(nx.MultiDiGraph(nx.cycle_graph(4)))),
}


@pytest.mark.parametrize("spelling", SAME)
def test_other_spellings(tmp_path, spelling):
    assert_ring(read_graph(save(tmp_path, SAME[spelling])))


K4 = "1 2\n2 3\n3 4\n4 1\n1 3\n2 4\n"
FROM_ONE = "1,2\n2,3\n3,4\n4,1\n"
NEIGHBOURS = "0 1 3\n1 0 2\n2 1 3\n3 0 2\n"


def size(graph):
    return len(graph), graph.number_of_edges()


@pytest.mark.parametrize(
    ("text", "without", "with_it"),
    [
        ("4 6\n" + K4, (4, 6), (5, 7)),
        ("6 4\n" + K4, (4, 6), (5, 7)),
        ("4 3\n0 1\n1 2\n2 3\n", (4, 3), (5, 4)),
        ("0,1\n" + FROM_ONE, (4, 4), (5, 5)),
        ("0,1,2\n0,2,0.5\n2,1,1.5\n", (3, 2), (3, 3)),
    ],
)
def test_a_first_row_of_counts_or_column_numbers_needs_an_option(tmp_path, text, without, with_it):
    path = save(tmp_path, "# made by hand\n" + text)
    with refused("could be an edge.*graph.skip_rows=2.*graph.header=false", 2):
        read_graph(path)
    assert size(read_graph(path, skip_rows=2)) == size(read_graph(path, header=True)) == without
    assert size(read_graph(path, header=False)) == with_it


def test_an_adjacency_list_needs_the_format(tmp_path):
    path = save(tmp_path, NEIGHBOURS)
    with refused("neighbours.*graph.format=adjacency.*graph.format=edges", 1):
        read_graph(path)
    assert size(read_graph(path, format="edges")) == (4, 3)


@pytest.mark.parametrize(
    "text", [NEIGHBOURS, "0 1 3\n1 2\n2 3\n3\n", "a: b d\nb: c\nc: d\nd:\n", "0,1,3\n2,1,3\n1\n3\n"]
)
def test_adjacency_lists(tmp_path, text):
    graph = read_graph(save(tmp_path, text), format="adjacency")
    assert nx.is_isomorphic(graph, nx.cycle_graph(4))


@pytest.mark.parametrize("delimiter", " ,")
@pytest.mark.parametrize("weight", ["", "1", "2", "0.5"])
@pytest.mark.parametrize("make", [nx.cycle_graph, nx.path_graph, nx.star_graph, nx.complete_graph])
def test_clean_lists_are_not_doubted(tmp_path, make, weight, delimiter):
    for n, base, step in product(range(3, 8), (0, 1), (1, -1)):
        edges = [(u + base, v + base)[::step] for u, v in make(n).edges][::step]
        text = "".join(delimiter.join(f"{u} {v} {weight}".split()) + "\n" for u, v in edges)
        assert nx.utils.edges_equal(read_graph(save(tmp_path, text)).edges, edges)


def test_node_order(tmp_path):
    assert list(read_graph(save(tmp_path, SAME["shuffled"]))) == [1, 2, 9, 10]
    assert list(read_graph(save(tmp_path, SAME["columns by name"]))) == ["z", "a", "b", "c"]
    assert list(read_graph(save(tmp_path, "0 0\n"))) == [0]
    assert list(read_graph(save(tmp_path, SAME["as numpy.savetxt writes"]))) == [0, 1, 2, 3]


def test_graphml_in_its_declared_encoding(tmp_path):
    text = "<?xml version='1.0' encoding='koi8-r'?>\n" + graphml("").replace('"a"', '"узел"')
    assert list(read_graph(save(tmp_path, text.encode("koi8-r")))) == ["узел"]


def test_an_unusual_header_above_names_needs_the_option(tmp_path):
    path = save(tmp_path, NAMED.replace("source,target", "left,right"))
    with refused("graph.header=true"):
        read_graph(path)
    assert_ring(read_graph(path, header=True))


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("0,1\n1,2\n", "graph.header=true"),
        ("1 2\n#3 2\n", "line 2: this row is skipped"),
        ("0 1 0.5\n", "two ends"),
        ("a b\nb A\n", "only in case"),
        ((INPUTS / "reported" / "stray-full-stop.csv").read_text(), "'Rome', 'Rome.' differ only"),
        ("Köln,b\nb,Koln\n", "'Köln', 'Koln' differ only"),
        ("St. Gallen,b\nb,St-Gallen\n", "differ only"),
        ("0 1\n1 2\n2 O\n", "'O'"),
    ],
)
def test_what_may_be_a_mistake_gets_a_notice(tmp_path, caplog, text, notice):
    read_graph(save(tmp_path, text))
    assert notice in caplog.text


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("", None, "empty"),
        ("source,target\n", None, "no edges"),
        (NUMBERED + "4\n", 5, "needs two nodes"),
        (NAMED + ",west\n", 6, "needs two nodes"),
        (NAMED + "west,east,north\n", 6, "more cells"),
        ("0 1 3\n1 2\n2 3\n", 2, "not an edge like the others"),
        ("New York Boston\n", 1, "not an edge like the others"),
        ("4 4 4\n2 1\n3 2\n4 3\n4 1\n", 1, "graph.skip_rows=1"),
        ("node left right\n" + NEIGHBOURS, 2, "graph.format=adjacency"),
        ("0,0,1\n1,0,3\n2,1,2\n3,2,3\n", 1, "numbered edge"),
        ("0 1 1\n1 0 1\n1 1 0\n", None, "adjacency matrix"),
        ("0 1\n1 0\n0 2\n3 3\n", None, "disconnected"),
        (graphml('<node id="b"/>'), None, "disconnected"),
        (graphml('<node id="a"/>'), 4, "repeated"),
        (graphml('<edge source="a"/>'), 4, "no target"),
        (graphml('<edge source="a" target="b"/>'), 4, "'b' is not a node"),
        (graphml("<hyperedge/>"), 4, "hyperedges"),
        (graphml("</graph><graph>"), 4, "further graphs"),
        (graphml("<node id=b/>"), 4, "XML is broken"),
        (graphml("")[:-5], 6, "XML is broken"),
        ("<graphml/>", None, "no GraphML nodes"),
        ('<!DOCTYPE graphml [<!ENTITY b "b">]>' + graphml('<node id="&b;"/>'), 1, "entities"),
    ],
    ids=range(22),
)
def test_broken_files_are_refused(tmp_path, text, line, cause):
    with refused(cause, line):
        read_graph(save(tmp_path, text))


@pytest.mark.parametrize(("limit", "cause"), [("NODES", "3 nodes"), ("GRAPH_BYTES", "3 bytes")])
def test_limits(tmp_path, monkeypatch, limit, cause):
    monkeypatch.setattr(limits, limit, 3)
    with refused(cause):
        read_graph(save(tmp_path, NUMBERED))
