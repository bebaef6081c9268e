"""`graphfh embed` and `--metric` give what the library does."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

import graphfh as fh
from graphfh.cli import main
from graphfh.io.meshes import write_mesh

RNG = np.random.default_rng(0)
SHEET = RNG.random((200, 2)) * [2.5, 1]
GENES = np.cos(SHEET @ RNG.normal(size=(2, 6))) + 2
MODES = ["mode_1", "mode_2"]


@pytest.fixture
def cells(examples):
    """As pandas writes it: with row numbers, and a column of text."""
    table = pd.DataFrame(GENES, columns=[f"g{number}" for number in range(6)])
    table.assign(kind=np.where(SHEET[:, 0] > 1, "$b$", "_a")).to_csv("cells.csv")


def assert_modes(path, expected):
    assert_allclose(abs(pd.read_csv(path)[MODES].dropna()), abs(expected), atol=1e-6)


def test_a_tables_numbers_are_its_coordinates_and_a_bad_row_keeps_its_place(graphfh, cells):
    with open("cells.csv", "a") as file:
        file.write("200,1,1,,1,1,1,_a\n")
    line = "embed cells.csv --metric cosine --independent --skip-bad-rows -o out.csv"
    report = graphfh(f"{line} --plot out.png --color kind")
    model = fh.LaplacianEigenmap(metric="cosine", independent=True)
    assert_modes("out.csv", model.fit_transform(GENES))
    assert report["embedding"]["modes"] == model.modes_.tolist()
    assert report["skipped_rows"] == {"cells.csv": 1} and len(pd.read_csv("out.csv")) == 201
    assert report["written"] == ["out.csv", "out.png"]


def test_a_table_of_distances_embeds_fits_and_predicts(graphfh, capsys):
    table = pd.DataFrame(cdist(SHEET, SHEET)).add_prefix("d")
    table.to_csv("apart.csv", index=False)
    assert main(["embed", "apart.csv", "-o", "out.csv"]) == 1
    assert "--metric precomputed" in capsys.readouterr().err
    graphfh("embed apart.csv --metric precomputed -o out.csv")
    assert_modes("out.csv", fh.LaplacianEigenmap().fit_transform(SHEET))
    table.assign(depth=np.where(table.index < 80, SHEET[:, 0], np.nan)).to_csv("in.csv")
    graphfh("fit in.csv --coords d* --target depth --metric precomputed --modes 20 -o m.npz")
    graphfh("predict m.npz apart.csv -o out.csv")
    assert np.std(pd.read_csv("out.csv").prediction - SHEET[:, 0]) < 0.05


def test_a_graph_or_a_mesh_needs_no_table(graphfh):
    graphfh("embed --graph roads.csv --diffusion-time 50 -o nodes.csv")
    graphfh("embed --graph roads.csv --diffusion-time 50 -o nodes.graphml")
    nodes = pd.read_csv("nodes.csv")
    model = fh.LaplacianEigenmap(fh.Graph(fh.io.read_graph("roads.csv")), diffusion_time=50).fit()
    assert_modes("nodes.csv", model.transform(nodes.node))
    written = nx.read_graphml("nodes.graphml").nodes
    assert_allclose([written[node]["mode_2"] for node in nodes.node], nodes.mode_2)
    vertices, faces = np.pad(SHEET, [(0, 0), (0, 1)]), Delaunay(SHEET).simplices
    write_mesh("sheet.vtk", vertices, faces, {})
    graphfh("embed --mesh sheet.vtk -o vertices.csv")
    expected = fh.LaplacianEigenmap(fh.Mesh(vertices, faces)).fit().transform(range(200))
    assert_modes("vertices.csv", expected)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("-o out.csv", "give a TABLE"),
        ("cells.csv -o cells.csv", "is also an input"),
        ("cells.csv -o out.csv --plot out.txt", "cannot draw"),
        ("cells.csv -o out.csv --color kind", "--color needs --plot"),
        ("cells.csv -o out.csv -k 200", "needs 201 nodes"),
        ("cells.csv -o out.csv --metric precomputed", "must be square"),
        ("--graph roads.csv -o out.csv --metric cosine", "--metric needs a cloud"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(cells, examples, capsys, line, message):
    assert main(["embed", *line.split()]) == 1
    assert message in capsys.readouterr().err and not list(examples.glob("out.*"))


@pytest.mark.parametrize(("count", "words"), [(10**12, "lower -k"), (700, "needs 701 nodes")])
def test_too_many_components_are_refused_before_any_mode_is_found(
    refusal, monkeypatch, count, words
):
    monkeypatch.setattr("graphfh.estimators._eigenmap.MainParts", None)
    assert words in refusal(f"embed --graph roads.csv -k {count} -o out.csv")
