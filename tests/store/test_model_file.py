import json
import pickle
import zipfile

import networkx as nx
import numpy as np
import pytest

import graphfh as fh
from graphfh.store.archive import FORMAT_VERSION


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "model"
    fh.save(fh.FHRegressor(fh.Graph(nx.path_graph(20))).fit(range(20), np.arange(20.0) ** 2), path)
    return path


def with_header(path, change):
    with np.load(path) as archive:
        arrays = dict(archive)
    header = json.loads(arrays["header"].tobytes())
    change(header)
    with open(path, "wb") as file:
        np.savez(file, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})


def test_a_truncated_damaged_or_foreign_file_is_refused(saved):
    whole = saved.read_bytes()
    with zipfile.ZipFile(saved) as archive:
        inside = whole.index(archive.read("array0.npy")) + 140
    flipped = whole[:inside] + bytes([whole[inside] ^ 1]) + whole[inside + 1 :]
    for content in (b"", whole[: len(whole) // 2], whole[:-1], flipped, pickle.dumps(print)):
        saved.write_bytes(content)
        with pytest.raises(fh.InputError, match="not a graphfh model file, or it is truncated"):
            fh.load(saved)


def test_a_newer_file_asks_for_an_upgrade(saved):
    with_header(saved, lambda header: header.update(version=FORMAT_VERSION + 1))
    with pytest.raises(fh.InputError, match="upgrade graphfh"):
        fh.load(saved)


@pytest.mark.parametrize("size", [10**9, float("nan")])
def test_a_file_cannot_claim_more_modes_than_it_could_hold(saved, size):
    fh.save(fh.LaplacianEigenmap(fh.Torus(2)).fit(), saved)
    with_header(saved, lambda header: header["objects"][-1]["state"]["dict"].update(size=size))
    with pytest.raises(fh.InputError, match="damaged"):
        fh.load(saved)


def test_a_sparse_matrix_in_an_arrays_place_is_refused_without_a_warning(saved, recwarn):
    def swap(header):
        states = {entry["class"]: entry["state"]["dict"] for entry in header["objects"]}
        states["TargetFit"]["scale"] = states["Laplacian"]["stiffness"]

    with_header(saved, swap)
    with pytest.raises(fh.InputError, match="damaged") as error:
        fh.load(saved)
    assert "scale must be a dense array" in str(error.value.__cause__) and not recwarn


def test_a_file_cannot_name_code_to_run(saved):
    target = saved.with_name("made")
    entry = {"class": "os.mkdir", "state": {"dict": {"path": str(target)}}}
    with_header(saved, lambda header: header["objects"].append(entry))
    with pytest.raises(fh.InputError, match=r"holds a os\.mkdir"):
        fh.load(saved)
    assert not target.exists()


def test_a_model_that_cannot_be_saved_leaves_the_old_file(saved):
    before, labels = saved.read_bytes(), [frozenset([n]) for n in range(20)]
    model = fh.FHRegressor(fh.Graph(nx.path_graph(labels))).fit(labels, range(20))
    with pytest.raises(fh.InputError, match="cannot save the frozenset"):
        fh.save(model, saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]
