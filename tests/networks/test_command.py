"""`--features` and `--correction`."""

import network_sets as made
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import graphfh as fh
from graphfh.cli import main

FIT = "fit nodes.csv --graph edges.csv --target y --filter matern(smoothness=1,alpha=3,kappa=0)"


@pytest.fixture
def table(examples):
    """In shuffled rows: numbers with gaps, a category, and half of the labels."""
    rng = np.random.default_rng(0)
    W, F, y = made.curved(300, rng)
    ends = sparse.triu(W).nonzero()
    pd.DataFrame({"source": ends[0], "target": ends[1]}).to_csv("edges.csv", index=False)
    table = pd.DataFrame(F.round(4), columns=[f"w{i}" for i in range(6)]).reset_index(names="node")
    table.loc[::17, "w3"] = np.nan
    table["kind"] = rng.choice(["oak", "elm", None], 300)
    table["y"] = np.where(table.node % 3, y + 2 * (table.kind == "oak"), np.nan)
    table.sample(frac=1, random_state=0).to_csv("nodes.csv", index=False)
    return table.set_index("node")


def predictions(graphfh, line):
    graphfh(f"{line} --predictions out.csv")
    return pd.read_csv("out.csv", index_col="node").sort_index().prediction.to_numpy()


@pytest.mark.slow
def test_columns_a_table_and_python_give_one_fit_which_predicts_once_saved(graphfh, table):
    found = predictions(graphfh, f"{FIT} --features w*,kind -o model.npz")
    graph = fh.Graph(fh.io.read_graph("edges.csv"), features=table.drop(columns="y"))
    model = fh.FHRegressor(graph, filter="matern(smoothness=1,alpha=3,kappa=0)")
    model.fit(table.y.dropna().index.astype(str), table.y.dropna().to_numpy())
    assert model.predict(table.index.astype(str)) == pytest.approx(found, abs=1e-5)
    assert "kind=oak" in model.report_["targets"][0]["features"]["single_columns"]
    table.to_csv("features.csv")
    assert predictions(graphfh, f"{FIT} --features features.csv") == pytest.approx(found)
    table[[]].to_csv("ids.csv")
    graphfh("predict model.npz ids.csv -o again.csv")
    assert pd.read_csv("again.csv").prediction.to_numpy() == pytest.approx(found)


@pytest.mark.slow
def test_a_matrix_has_its_rows_by_the_nodes_numbers_or_else_as_the_table(graphfh, table):
    matrix, expected = table.filter(like="w"), predictions(graphfh, f"{FIT} --features w*")
    sparse.save_npz("sparse.npz", sparse.csr_array(matrix))
    np.savez("dense.npz", matrix)
    for name in ("sparse.npz", "dense.npz"):
        assert predictions(graphfh, f"{FIT} --features {name}") == pytest.approx(expected)
    nodes = pd.read_csv("nodes.csv")
    np.save("rows.npy", matrix.loc[nodes.node])
    nodes.assign(node=nodes.node + 1000).to_csv("nodes.csv", index=False)
    (pd.read_csv("edges.csv") + 1000).to_csv("edges.csv", index=False)
    assert predictions(graphfh, f"{FIT} --features rows.npy") == pytest.approx(expected)


@pytest.mark.slow
def test_the_report_says_what_was_gained_and_from_what(table, capsys):
    assert main(f"{FIT} --features w*,kind --correction trees".split()) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "Features RMSE" in printed and "'kind=oak'" in printed
    assert "Correction RMSE" in printed and "from features" in printed


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("--features y", "'y' is given two parts"),
        ("--features absent.npz", "cannot read absent.npz"),
        ("--features short.npy", "short.npy has 7 rows, the graph 300 nodes"),
        ("--features short.npy -o short.npy", "short.npy"),
        ("--features bare.csv", "bare.csv has no rows of features"),
        ("--features z*", "no free column matches"),
        ("--correction yes", "correction must be"),
    ],
)
def test_mistakes_are_named(table, capsys, more, message):
    np.save("short.npy", np.ones((7, 2)))
    pd.DataFrame(columns=["node", "age"]).to_csv("bare.csv", index=False)
    assert main(f"{FIT} {more}".split()) != 0 and message in capsys.readouterr().err


def test_a_node_with_several_rows_must_keep_its_features(table, capsys):
    pd.concat([table, table[4:5].assign(w0=9.0)]).to_csv("nodes.csv")
    assert main(f"{FIT} --features w1".split()) == 0
    assert main(f"{FIT} --features w0".split()) != 0
    assert "the node '4' has several values of 'w0'" in capsys.readouterr().err
