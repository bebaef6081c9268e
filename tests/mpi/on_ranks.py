"""What each rank runs for test_arrays.py. It compares the ranks' fit with one process's."""

import json
import sys
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from mpi4py import MPI
from sklearn.base import clone

import graphfh as fh
import mpi_runner
from graphfh.base import machine
from graphfh.selection import sketch
from mpi_runner import _cores, _team
from tests.benchmarks.sets import icosphere

COMM = MPI.COMM_WORLD
RANK, SIZE, ROWS = COMM.rank, COMM.size, 1100
RNG = np.random.default_rng(0)
UV, NOISE, Z = RNG.random((ROWS, 2)), 0.1 * RNG.standard_normal(ROWS), RNG.standard_normal(ROWS)
Y = np.sin(5 * UV[:, 0]) * UV[:, 1] + NOISE
NODES, EAST = (UV * 12).astype(int) @ [12, 1], np.argsort(np.argsort(UV[:, 0]))
GRID = fh.Graph(nx.convert_node_labels_to_integers(nx.grid_2d_graph(12, 12)))
GLOBE = (UV - 0.5) * [360, 170]

OWNERS = {
    "at random": np.arange(ROWS) % SIZE,
    "by region": EAST * SIZE // ROWS,
    # A thousand rows on the last rank and one on the first; those between have none.
    "lopsided": np.where(np.arange(ROWS) == 0, 0, SIZE - 1),
}
SPACES = {
    "graph": (fh.FHRegressor(GRID), NODES),
    "graph on modes": (fh.FHRegressor(GRID, n_modes=30), NODES),
    "landmarks": (fh.FHRegressor(fh.PointCloud(UV, landmarks=120)), UV),
    "learnt cloud": (fh.FHRegressor(filter="matern(smoothness=2)"), UV),
    "mesh": (fh.FHRegressor(fh.Mesh(*icosphere(2))), fh.Sphere().locate(GLOBE)),
    "sphere": (fh.FHRegressor(fh.Sphere(), degree=4), GLOBE),
    "torus": (fh.FHRegressor(fh.Torus(2), degree=3), 2 * np.pi * UV),
    "cube": (fh.FHRegressor(fh.Cube(2), degree=3), 2 * UV - 1),
    "ball": (fh.FHRegressor(fh.Ball(2), degree=2), 1.4 * UV - 0.7),
    "simplex": (fh.FHRegressor(fh.Simplex(2), degree=2), UV / 2),
    "lines": (fh.FHRegressor(fh.Grassmannian(1, 3), degree=3), fh.Sphere().locate(GLOBE)),
    "product": (fh.FHRegressor(fh.Product(GRID, fh.Torus(1)), n_modes=20), np.c_[NODES, Z]),
}


def sketched():
    """The distance from one process's fit, where both are tuned on a sketch."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sketch, "_USUAL", sketch._USUAL._replace(labels=300, patches=2, nodes=500))
        grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(45, 45))
        nodes, y = np.arange(45**2), np.sin(np.arange(45**2) % 45 / 1.5)
        y = np.column_stack([y + np.resize(NOISE, len(y)), np.where(nodes % 3, np.nan, y)])
        model = fh.FHRegressor(fh.Graph(grid), filter="matern")
        spread = mpi_runner.fit(clone(model), nodes[RANK::SIZE], y[RANK::SIZE])
        alone = model.fit(nodes, y)
    assert spread.settings_ == alone.settings_
    assert list(map(len, spread.validation_curve_)) == list(map(len, alone.validation_curve_))
    return float(abs(spread.predict(nodes) - alone.predict(nodes)).max())


def distance(model, X, y, owner, combine="exact", **columns):
    """The largest difference between the ranks' predictions and one process's."""
    mine = owner == RANK
    ours = {name: column[mine] for name, column in columns.items()}
    spread = mpi_runner.fit(clone(model), X[mine], y[mine], combine=combine, **ours)
    columns |= {"shards": owner} if combine == "average" else {}
    truth = COMM.bcast(None if RANK else answers(clone(model).fit(X, y, **columns), X))
    assert sum(rank["rows"] for rank in spread.report_["ranks"]) == len(y)
    return COMM.allreduce(float(abs(answers(spread, X) - truth).max()), MPI.MAX)


def answers(model, X):
    return (
        model.predict_proba(X) if hasattr(model, "classes_") else np.array(model.predict(X, True))
    )


def distances():
    found, region, dealt = {}, OWNERS["by region"], OWNERS["at random"]
    # More ranks than cores are slow, and the other spaces differ in nothing that ranks touch.
    for name, (model, X) in list(SPACES.items())[: None if SIZE < 4 else 3]:
        for split, owner in OWNERS.items():
            if split == "by region" or name in ("graph", "landmarks", "sphere"):
                found[f"{name}, {split}"] = distance(model, X, Y, owner)
    for name in ("graph", "graph on modes", "torus"):
        found[f"{name}, averaged"] = distance(*SPACES[name], Y, dealt, "average")
    solved = fh.FHRegressor(fh.Torus(2), degree=1, method="quadrature")
    for combine in ("exact", "average"):
        found[f"solved weights, {combine}"] = distance(solved, 2 * np.pi * UV, Y, dealt, combine)
    graph = SPACES["graph"][0]
    found["more ranks than rows"] = distance(graph, NODES[:2], Y[:2], dealt[:2])
    found["weights and groups"] = distance(
        graph, NODES, Y, region, sample_weight=Z**2, groups=EAST // 50
    )
    gaps = np.column_stack(
        [np.where(UV[:, 0] < 0.6, np.nan, Y), np.where(Z > 0, np.nan, 1e3 + NOISE)]
    )
    found["gaps"] = distance(graph, NODES, gaps, region)
    classes = np.where(UV[:, 0] > 0.95, "rare", np.where(Y > 0, "up", "down"))
    found["a class on one rank"] = distance(fh.FHClassifier(GRID), NODES, classes, region)
    odd = np.asfortranarray(np.repeat(UV.astype(np.float32), 2, axis=1))[:, ::2]
    found["odd arrays"] = distance(SPACES["landmarks"][0], odd, (10 * Y).astype(np.int16), region)
    for name in ("graph", "landmarks"):
        model, X = SPACES[name]
        model = clone(model).set_params(covariates=[-1])
        found[f"{name}, covariate"] = distance(model, np.c_[X, Z], Y + 3 * Z, region)
        assert model.fit(np.c_[X, Z], Y + 3 * Z).covariate_coef_ == pytest.approx([3], rel=0.02)
    embedded = mpi_runner.fit(fh.LaplacianEigenmap(), UV[region == RANK]).transform(UV)
    found["eigenmap"] = float(
        abs(abs(embedded) - abs(fh.LaplacianEigenmap().fit_transform(UV))).max()
    )
    _team.PIECE_BYTES = 1000
    found["sent in pieces"] = distance(*SPACES["learnt cloud"], Y, region)
    return found


def four_grids():
    torus, errors = fh.Torus(2), {}
    test = torus.rule(511).points
    for n in (2, 5, 10, 20):
        X, _, shard = fh.datasets.shifted_grids(torus, 3 * n - 1, 4)
        model, X = fh.FHRegressor(torus, degree=n, method="quadrature"), X[shard == RANK]
        mpi_runner.fit(model, X, fh.datasets.wendland_wu(X), combine="average")
        errors[n] = np.sqrt(np.mean((model.predict(test) - fh.datasets.wendland_wu(test)) ** 2))
    return errors


def failures():
    """What each rank raises when the last one is at fault."""
    last, raised = RANK == SIZE - 1, {}

    class Broken:
        shape = (3,)

        def __len__(self):
            return 3

        def __getitem__(self, rows):
            return np.empty(0, int)

        def __array__(self, *arguments, **keywords):
            raise ZeroDivisionError("a fault in the user's code")

    calls = {
        "row": (fh.FHRegressor(GRID), [0, 1, 999 if last else 2], [1, 2, 3]),
        "settings": (fh.FHRegressor(GRID, n_modes=5 + last), [0, 1], [1, 2]),
        "space": (fh.FHRegressor(fh.PointCloud(UV[last:])), UV, Y),
        "columns": (fh.FHRegressor(), UV[:, last:], Y),
        "exception": (fh.FHRegressor(GRID), Broken() if last else np.arange(3), [1, 2, 3]),
        "solve": (fh.FHRegressor(GRID, laplacian="absent"), [0, 1], [1, 2]),
    }
    for name, arguments in calls.items():
        with pytest.raises(Exception) as caught:
            mpi_runner.fit(*arguments)
        raised[name] = COMM.gather(f"{caught.type.__name__}: {caught.value}")
    assert distance(*SPACES["graph"], Y, OWNERS["at random"]) < 1e-9  # the ranks are still in step
    return raised


def frames():
    """How far from one process's fit the ranks are, when each holds one level in its own order."""
    soil = np.array(["loam", "clay"])[np.arange(ROWS) % 2]
    X = pd.DataFrame({"lat": 60 * UV[:, 0], "soil": soil, "lon": 80 * UV[:, 1]})
    y = np.ma.masked_greater(np.column_stack([Y + (soil == "clay"), Y]), np.quantile(Y, 0.9))
    mine = np.arange(ROWS) % 2 == RANK  # further ranks have no rows
    gaps = []
    for space in (None, fh.Sphere()):
        model = fh.FHRegressor(space, n_modes=16, covariates="soil")
        rows = X[mine].astype({"soil": "category"}).iloc[:, :: 1 - 2 * (RANK == 1)]
        spread = mpi_runner.fit(clone(model), rows, y[mine])
        assert spread.layout_.covariate_names == ("soil=loam",)
        gaps.append(abs(spread.predict(X) - model.fit(X, y).predict(X)).max())
    return max(COMM.allgather(max(gaps)))


def threads():
    """Each rank's threads when it is a team of its own, on a host of six cores."""
    _cores.allowed_cores, _cores.thread_count = lambda *_: set(range(6)), lambda: 6
    _cores.core_limit = lambda: np.inf
    model = mpi_runner.fit(fh.FHRegressor(GRID, n_modes=3), [0, 1], [1, 2], comm=COMM.Split(RANK))
    return COMM.gather(model.report_["ranks"][0]["threads"])


def host():
    """Each rank's threads and memory while all work, and the first's while it works alone."""
    cores, whole = sorted(machine.allowed_cores()), machine.memory_bytes()

    def taken():
        return [machine.thread_count(), machine.memory_bytes() / whole]

    # As a launcher that binds each rank to a core, with OMP_NUM_THREADS=1.
    with machine.on_cores({cores[RANK]}), machine.blas_threads(1), _team.RankTeam(COMM) as team:
        found = {"before": team.gather(taken()), "alone": team.share(taken)}
        return found | {"after": team.gather([*taken(), len(machine.allowed_cores())])}


def gathered():
    """Whether values arrive whole that are too large for one message."""
    _team.PIECE_BYTES = 1000
    with _team.RankTeam(COMM) as team:
        found = team.gather(np.arange(700 * RANK))
        is_right = all(np.array_equal(each, np.arange(700 * at)) for at, each in enumerate(found))
        return team.gather([len(found), is_right])


if __name__ == "__main__":
    warnings.simplefilter("ignore", fh.TrustWarning)
    result = globals()[sys.argv[1]]()
    if RANK == 0:
        print(json.dumps(result))
