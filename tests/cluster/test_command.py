"""`graphfh-mpi ... --partition`, as a user runs it."""

import json
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import graphfh as fh
from tests import test_docs
from tests.mpi import test_hosts
from tests.test_docs import clone  # noqa: F401

FIXED = "--target speed --edge-length km --filter 'matern(smoothness=2, alpha=30, kappa=0)'"


@pytest.fixture
def parts(examples):
    """The roads in three files of two formats."""
    roads = pd.read_csv("roads.csv")
    Path("edges").mkdir()
    roads[:300].to_csv("edges/a.csv", index=False)
    roads[300:600].to_parquet("edges/b.parquet")
    roads[550:].to_csv("edges/c.csv", index=False)


def held(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def assert_alike(ours, theirs):
    np.testing.assert_allclose(ours.prediction, theirs.prediction, atol=1e-6)
    assert np.sqrt(np.mean((ours["std"] / theirs["std"] - 1) ** 2)) < 0.05


def test_named_nodes_in_many_files_give_a_folder_that_any_number_of_ranks_read(
    mpirun, graphfh, parts
):
    fit = f"fit sensors.csv {FIXED} --interval 0.9"
    graphfh(f"{fit} --graph roads.csv --predictions one.csv")
    done = mpirun(
        2, f"-m mpi_runner {fit} --graph edges --partition -o model --predictions two.csv --json"
    )
    assert "50 repeated or reversed edges" in " ".join(json.loads(done.stdout)["notes"])
    one, two = pd.read_csv("one.csv"), pd.read_csv("two.csv")
    assert_alike(two, one)
    assert list(two) == list(one)
    # A residual is divided by a variance, which in parts is sampled to 2 %.
    np.testing.assert_allclose(two.cv_residual, one.cv_residual, rtol=0.02)
    mpirun(3, "-m mpi_runner predict model sensors.csv --partition -o three.csv")
    graphfh("predict model sensors.csv -o whole.csv")
    for name in ("three.csv", "whole.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(name), two[[*two][:-3]])


def test_a_bad_row_no_convergence_and_a_killed_rank_leave_the_older_model_whole(
    mpirun, launcher, parts, monkeypatch
):
    line = f"-m mpi_runner fit sensors.csv {FIXED} --graph edges --partition -o model"
    mpirun(2, line)
    before = held("model")

    with monkeypatch.context() as patch:
        patch.setenv("PETSC_OPTIONS", "-ksp_max_it 2")
        (said,) = mpirun(2, line, status=1).stderr.splitlines()
    assert "did not converge in 2 iterations" in said

    good = Path("edges/c.csv").read_text()
    Path("edges/c.csv").write_text(f"{good}J001,J002,-4\n")
    (said,) = mpirun(2, line, status=1).stderr.splitlines()
    assert "rank 1" in said and "c.csv, line 282: edge (J001, J002) has the length -4" in said
    Path("edges/c.csv").write_text(good)

    # The monitor's first line shows that the ranks are inside PETSc, in a solve with no end.
    endless = "-ksp_monitor -ksp_type richardson -ksp_richardson_scale 1e-12 -ksp_max_it 100000000"
    monkeypatch.setenv("PETSC_OPTIONS", endless)
    words = [*launcher, "-n", "2", sys.executable, *shlex.split(line)]
    with subprocess.Popen(
        words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as job:
        try:
            assert "KSP Residual" in job.stdout.readline()
            ranks = [p for p in psutil.Process(job.pid).children(True) if "python" in p.name()]
            os.kill(ranks[-1].pid, signal.SIGKILL)
            rest, _ = job.communicate(timeout=120)
        finally:
            job.kill()
    assert job.returncode and "Traceback" not in rest and "PETSC ERROR" not in rest
    assert held("model") == before

    monkeypatch.delenv("PETSC_OPTIONS")
    mpirun(1, line)
    assert len(held("model")) == 2 and fh.load("model").predict(["J001"]).shape == (1,)


def test_an_embedding_in_parts_is_the_one_process_embedding_but_for_signs(mpirun, graphfh, parts):
    Path("edges/d.csv").write_text("from,to,km\nfar,away,1\n")
    pd.concat(
        [
            pd.read_csv("roads.csv"),
            pd.read_csv("edges/d.csv").set_axis([*pd.read_csv("roads.csv")], axis=1),
        ]
    ).to_csv("all.csv", index=False)
    for ours, theirs in [("--graph edges", "--graph all.csv"), ("terrain.csv", "terrain.csv")]:
        mpirun(2, f"-m mpi_runner embed {ours} -k 3 --partition -o two.csv")
        graphfh(f"embed {theirs} -k 3 -o one.csv")
        one, two = (pd.read_csv(name) for name in ("one.csv", "two.csv"))
        pd.testing.assert_frame_equal(two.iloc[:, :-3], one.iloc[:, :-3])
        np.testing.assert_allclose(abs(two.iloc[:, -3:]), abs(one.iloc[:, -3:]), atol=1e-5)


def test_three_hosts_with_their_own_disks_give_the_one_process_fit(
    graphfh, examples, launcher, monkeypatch
):
    # Between hosts on one kernel, MPICH on UCX hangs in any PETSc program.
    monkeypatch.setenv("MPIR_CVAR_CH4_NETMOD", "ofi")
    run = test_hosts.on_hosts(examples, launcher)
    roads, sensors = pd.read_csv("roads.csv"), pd.read_csv("sensors.csv")
    for number, host in enumerate(test_hosts.HOSTS):
        roads[number::3].to_csv(f"{host}/edges.csv", index=False)
        sensors[200 * number :][:200].to_csv(f"{host}/rows.csv", index=False)
    both = "disk/rows.csv --partition --local-files"
    run(f"fit {both} --graph disk/edges.csv {FIXED} -o disk/model")
    run(f"predict disk/model {both} -o disk/out-{{rank}}.csv")
    graphfh(f"fit sensors.csv --graph roads.csv {FIXED} --predictions one.csv")
    found = [pd.read_csv(f"{host}/out-{rank}.csv") for rank, host in enumerate(test_hosts.HOSTS)]
    assert_alike(pd.concat(found, ignore_index=True), pd.read_csv("one.csv"))
    with pytest.raises(fh.InputError, match=r"cannot read .*part-.*-1\.npz"):
        fh.load(f"{test_hosts.HOSTS[0]}/model")


@pytest.mark.parametrize("page", test_docs.ON_PETSC)
def test_the_blocks_of_the_manual_that_need_petsc_run(clone, monkeypatch, page):  # noqa: F811
    test_docs.test_the_blocks_of_a_page_run_in_order_and_print_what_it_shows(
        clone, monkeypatch, page
    )
