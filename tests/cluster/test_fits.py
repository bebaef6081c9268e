"""Fits in parts against the one-process fit, whose solver is a factorisation."""

import pickle
import shlex
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import graphfh as fh
from tests.cluster import cases

pytestmark = pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")
GRAPHS = ["surface", "hubs", "components"]
RUNS = {1: GRAPHS, 2: [*cases.FIXED, *cases.TUNED], 3: GRAPHS, 4: [*GRAPHS, "solid"]}


@pytest.fixture(scope="module")
def solved(mpirun, tmp_path_factory):
    @cache
    def on(ranks):
        output = tmp_path_factory.mktemp("ranks") / "found"
        mpirun(ranks, shlex.join([cases.__file__, str(output), *RUNS[ranks]]))
        return pickle.loads(output.read_bytes()) | {"folder": output}

    return on


@cache
def alone(name):
    case = (cases.FIXED | cases.TUNED)[name]
    return case.alone().predict(case.queries, return_std=True)


@pytest.mark.parametrize(
    ("ranks", "name"),
    [(ranks, name) for ranks in RUNS for name in RUNS[ranks] if name in cases.FIXED],
)
def test_fixed_settings_give_the_one_process_predictions_and_error_bars(solved, ranks, name):
    (_, values, std), (expected, expected_std) = solved(ranks)[name], alone(name)
    np.testing.assert_allclose(values, expected, rtol=0, atol=1e-6)
    assert np.sqrt(np.mean((std / expected_std - 1) ** 2)) < 0.05


def squared_errors(case, values):
    """As new measurements at the blanks would show them."""
    return (values - case.truth)[np.isnan(case.y)] ** 2 + cases.sets.NOISE**2


@pytest.mark.parametrize("name", cases.TUNED)
def test_a_fit_tuned_in_parts_errs_as_little_as_one_tuned_on_the_whole(solved, name):
    case, (_, values, _) = cases.TUNED[name], solved(2)[name]
    ours, theirs = (squared_errors(case, each).mean() for each in (values, alone(name)[0]))
    assert np.sqrt(ours / theirs) < 1.01


@pytest.mark.parametrize("name", cases.TUNED)
def test_tuned_settings_refit_in_one_process_beat_others_and_have_honest_error_bars(solved, name):
    case, (settings, values, std) = cases.TUNED[name], solved(2)[name]
    known, filter, space = (
        ~np.isnan(case.y),
        fh.filters.as_filter(settings["filter"], None),
        case.space(),
    )

    def refitted(factor):
        given = settings | {"filter": replace(filter, alpha=factor * filter.alpha)}
        return fh.FHRegressor(space, **given).fit(case.X[known], case.y[known]).predict(case.X)

    np.testing.assert_allclose(refitted(1), values, atol=1e-6)
    errors = squared_errors(case, values)
    alone = case.model(space).fit(case.X[known], case.y[known]).predict(case.X)
    for other in (alone, refitted(1 / 30), refitted(30)):
        assert errors.mean() < 1.02 * squared_errors(case, other).mean()
    assert np.mean(errors / std[~known] ** 2) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("name", cases.TUNED)
def test_the_held_out_residuals_of_any_rows_are_as_large_as_the_reported_error(solved, name):
    assert solved(2)[f"held out, {name}"] == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("name", cases.FIXED)
def test_one_process_reads_the_folder_as_an_ordinary_model(solved, name, tmp_path):
    (_, *expected), case = solved(2)[name], cases.FIXED[name]
    model = fh.load(f"{solved(2)['folder']}-{name}")
    np.testing.assert_allclose(model.predict(case.queries, return_std=True), expected, atol=1e-9)
    np.testing.assert_allclose(
        model.space_.stiffness.toarray(),
        case.alone().space_.under(model.posterior_.basis.space._geometry).stiffness.toarray(),
        atol=1e-9,
    )
    assert model.mean_over(case.X[:50])[1] > 0
    fh.save(model, tmp_path / "whole.npz")
    np.testing.assert_array_equal(
        fh.load(tmp_path / "whole.npz").predict(case.X), model.predict(case.X)
    )


EIGENPAIRS = """
import os, sys, numpy as np
from mpi4py import MPI
from mpi_runner import partitioned
from mpi_runner.partitioned.petsc import library

comm, side = MPI.COMM_WORLD, 24
grid = np.arange(side**2).reshape(side, side)
a, b = np.tile(grid.ravel(), 2), np.ravel([np.roll(grid, 1, axis) for axis in (0, 1)])
waves = 4 * np.sin(np.pi * np.arange(side) / side) ** 2
expected = np.sort(np.add.outer(waves, waves), axis=None)[:13]
for method in ("krylovschur", "lobpcg"):
    library().Options()["eps_type"] = method
    values, nodes, vectors = partitioned.lowest(13, edges=(a[comm.rank :: 2], b[comm.rank :: 2]))
    np.testing.assert_allclose(values, expected, atol=1e-8)
    np.testing.assert_allclose(comm.allreduce(vectors.T @ vectors) / side**2, np.eye(13), atol=1e-8)
    wave = np.cos(2 * np.pi * nodes / side)
    assert abs(np.sum(comm.allreduce(wave @ vectors[:, 1:5] / side**2) ** 2) - 0.5) < 1e-8

import graphfh as fh
def refused(text, *arguments, **options):
    try:
        partitioned.fit(*arguments, **options)
    except fh.InputError as error:
        assert text in str(error), error
    else:
        sys.exit(f"not refused: {text}")

y = np.ones(len(a))
refused("correction='trees'", fh.FHRegressor(correction="trees"), a, y, edges=(a, b))
refused("row 0: y", fh.FHRegressor(likelihood="poisson"), a, y - 2 * comm.rank, edges=(a, b))
refused("row 0: the edge's weight", fh.FHRegressor(), a, y, edges=(a, b, y - 2 * comm.rank))
refused("unknown to the graph", fh.FHRegressor(), [f"n{v}" for v in a], y, edges=(a, b))
"""


def test_slepc_finds_the_modes_of_a_torus_and_one_ranks_bad_input_stops_all(mpirun, tmp_path):
    Path(script := tmp_path / "script.py").write_text(EIGENPAIRS)
    mpirun(2, str(script))


ON_SOME_RANKS = """
import numpy as np
from mpi4py import MPI
import graphfh as fh
from mpi_runner import partitioned

rank = MPI.COMM_WORLD.rank
comm = MPI.COMM_WORLD.Split(rank > 0)
if rank:  # the first rank never starts PETSc
    model = fh.FHRegressor(filter="matern(smoothness=1, alpha=1e-9, kappa=0)")
    nodes = np.arange(301)
    a, known = nodes[comm.rank : -1 : 2], nodes[::10][comm.rank :: 2]
    fit = partitioned.fit(model, known, known, edges=(a, a + 1), comm=comm)
    np.testing.assert_allclose(fit.predict(nodes), nodes, atol=0.01)
    assert len(partitioned.lowest(3, edges=(a, a + 1), comm=comm)[0]) == 3
MPI.COMM_WORLD.Barrier()
"""


def test_some_ranks_fit_in_parts_while_the_others_do_not(mpirun, tmp_path):
    Path(script := tmp_path / "script.py").write_text(ON_SOME_RANKS)
    mpirun(3, str(script))


FROM_PYTHON = """
import warnings, numpy as np, pandas as pd
from mpi4py import MPI
import graphfh as fh
from mpi_runner import partitioned

warnings.simplefilter("ignore", fh.TrustWarning)
comm, rng, nodes = MPI.COMM_WORLD, np.random.default_rng(0), np.arange(400)
mine = slice(comm.rank, None, 2) if comm.rank < 2 else slice(0)  # the last rank has nothing
ends, wave = (nodes, (nodes + 1) % 400), np.sin(nodes / 400 * 4 * np.pi)
edges, next_one = [each[mine] for each in ends], np.roll(np.eye(400), 1, 1)
X = pd.DataFrame({"node": nodes, "z": rng.standard_normal(400)})
area = rng.uniform(1, 9, 400)
counts = rng.poisson(area * np.exp(wave + X.z / 2))

model = fh.FHRegressor(covariates="z", likelihood="poisson", correction="off")
ours = partitioned.fit(model, X[mine], counts[mine], exposure=area[mine], edges=edges)
theirs = model.set_params(space=fh.Graph(next_one + next_one.T)).fit(X, counts, exposure=area)
np.testing.assert_allclose(ours.covariate_coef_, theirs.covariate_coef_, rtol=1e-3)
chances = theirs.predict_above(X, 2)
np.testing.assert_allclose(ours.predict_above(X[mine], 2), chances[mine], atol=0.01)
np.testing.assert_allclose(ours.mean_over(X[mine]), theirs.mean_over(X), rtol=0.02)
draws = ours.sample_y(X[:50], 20)
assert all(np.array_equal(draws, each) for each in comm.allgather(draws))

names, table = np.where(wave + X.z > 0, "up", "down"), X[["z"]]
model = fh.FHClassifier(correction="softmax")
features = nodes[mine], table[mine]
ours = partitioned.fit(model, nodes[mine][::2], names[mine][::2], edges=edges, features=features)
assert ours.classes_.tolist() == ["down", "up"] and ours.report_["targets"][0]["features"]["used"]
assert np.mean(ours.predict(nodes) == names) > 0.9
assert np.array_equal(ours.transduction_, names[mine][::2])
"""


def test_python_fits_counts_and_classes_though_a_rank_has_no_rows(mpirun, tmp_path):
    Path(script := tmp_path / "script.py").write_text(FROM_PYTHON)
    mpirun(3, str(script))
