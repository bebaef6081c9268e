"""What --partition does before it needs PETSc. `tests/cluster` has the rest."""

import json
import shlex
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import graphfh as fh
from graphfh.cli import _dry_run
from graphfh.io import open_table, read_graph
from graphfh.io.graphs import EdgeColumns
from mpi_runner.cli import main
from mpi_runner.partitioned import petsc
from mpi_runner.partitioned.directory import Labels

FIT = "fit sensors.csv --target speed --graph roads.csv --dry-run"


@pytest.mark.parametrize(
    ("more", "named"),
    [
        ("--plot fit.png", "--plot"),
        ("--correction trees", "--correction trees"),
        ("--predictions out.graphml", "out.graphml"),
        ("--graph roads.graphml", "roads.graphml can only be read whole"),
    ],
)
def test_an_option_that_it_cannot_serve_is_refused_by_name(examples, capsys, more, named):
    assert main(shlex.split(f"{FIT} --partition {more}")) == 1
    assert named in capsys.readouterr().err


def test_a_dry_run_divides_the_memory_and_says_when_one_host_is_too_small(
    examples, capsys, monkeypatch
):
    def run(more):
        assert main(shlex.split(f"{FIT} --json {more}")) == 0
        return json.loads(capsys.readouterr().out)

    one, four = (run(f"--partition --ranks {ranks}")["plan"] for ranks in (1, 4))
    assert one["edges"] == pytest.approx(830, rel=0.05) and four["rank_bytes"] < one["rank_bytes"]
    assert run("")["warnings"] == []
    monkeypatch.setattr(_dry_run, "memory_bytes", lambda: 1e8)
    assert "--partition" in run("")["warnings"][0]


def test_without_petsc_it_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "petsc4py", None)
    with pytest.raises(fh.InputError, match=r"needs petsc4py.*environment\.yml"):
        petsc.library.__wrapped__()


def test_a_graph_that_32_bits_cannot_index_is_refused(monkeypatch):
    monkeypatch.setattr(petsc, "library", lambda: SimpleNamespace(IntType=np.int64))
    petsc.require_indices(2**31, 2**31)
    monkeypatch.setattr(petsc, "library", lambda: SimpleNamespace(IntType=np.int32))
    petsc.require_indices(2**31 - 1, 2**31 - 1)
    with pytest.raises(fh.InputError, match="nodes: use one configured with --with-64-bit-indices"):
        petsc.require_indices(2**31, 1000)
    with pytest.raises(fh.InputError, match="on one rank: use more ranks"):
        petsc.require_indices(10**9, 2**31)


@pytest.mark.parametrize(
    "text",
    [
        "1 2 0.5\n2 3 2\n",
        "\ufeffFrom;To;Weight\r\n Oslo ;Ås;0,5\r\nÅs;007;2\r\n",
        "# FromNodeId\tToNodeId\n7\t07\n-1\t7\n",
        ',id,weight,u,v\n0,5,3,"a,b",c\n1,6,1,c,7\n',
    ],
)
def test_edges_read_by_blocks_are_those_that_read_graph_finds(tmp_path, text):
    (path := tmp_path / "edges.txt").write_text(text, "utf-8")
    whole, columns = read_graph(path), EdgeColumns.of(table := open_table(path), None, None)
    (block,) = table.blocks()
    a, b, weights = columns.read(block)
    assert [*map(str, a), *map(str, b)] == [*whole.nodes[whole.source], *whole.nodes[whole.target]]
    np.testing.assert_equal(weights, whole.weights)
    assert columns.weighting == whole.weighting


def test_a_labels_key_owes_nothing_to_its_type_or_to_the_labels_beside_it():
    texts = np.array(["7", "07", "-7", "Ås", "a" * 8, "a" * 9, "9" * 19, "ab" * 30], object)
    keys = Labels().keys(texts)
    assert keys.tolist() == [Labels().keys(texts[[i]])[0] for i in range(len(texts))]
    assert keys[[0, 2]].tolist() == Labels().keys(np.array([7, -7])).tolist()
    assert pd.Series(keys).is_unique
