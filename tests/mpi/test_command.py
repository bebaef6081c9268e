import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import graphfh as fh

RUNNER = "-m mpi_runner"
CLOUD = "--target height --landmarks 200"


def same_tables(a, b):
    read = [pd.read_parquet if name.endswith("parquet") else pd.read_csv for name in (a, b)]
    pd.testing.assert_frame_equal(read[0](a), read[1](b), rtol=0, atol=1e-9)


def patched(code):
    """Arguments that run the command after some code, which knows its `rank`."""
    start = "import os, sys, time; from mpi4py import MPI; rank = MPI.COMM_WORLD.rank"
    return "-c " + shlex.quote(
        f"{start}\n{code}\nfrom mpi_runner.cli import main; sys.exit(main())"
    )


def one_message(done):
    (line,) = [line for line in done.stderr.splitlines() if line.startswith("graphfh-mpi")]
    return line


@pytest.mark.parametrize(
    ("ranks", "line", "out"),
    [
        (2, "sensors.csv --graph roads.csv --edge-length km --target speed --plot a.png", "csv"),
        pytest.param(3, f"terrain.csv {CLOUD}", "parquet", marks=pytest.mark.slow),
        pytest.param(
            4,
            "globe.csv --space sphere --degree 4 --target temperature",
            "csv.gz",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_one_file_split_among_ranks_gives_the_one_process_output(graphfh, mpirun, ranks, line, out):
    graphfh(f"fit {line} --predictions one.{out}")
    report = json.loads(
        mpirun(ranks, f"{RUNNER} fit {line} --predictions many.{out} --json").stdout
    )
    same_tables(f"one.{out}", f"many.{out}")
    rows = [rank["rows"] for rank in report["ranks"]]
    assert len(rows) == ranks and sum(rows) == report["rows"] and max(rows) < 1.2 * min(rows)
    assert all(rank["bytes_reduced"] > 0 for rank in report["ranks"])
    assert not list(Path().glob(".partial*"))


@pytest.mark.slow
def test_awkward_files_give_the_one_process_output(graphfh, mpirun):
    table = pd.read_csv("terrain.csv").sort_values("x").assign(note="a")
    table.iloc[5, -1] = "two\nlines"
    table["height"] = np.where(table.x > 2.8, "east", np.where(table.height > 200, "high", "low"))
    table.loc[table.x < 1.2, "height"] = ""
    Path("parts").mkdir()
    table[:800].to_csv("parts/0.csv", index=False)
    table[:0].to_csv("parts/1.csv", index=False)
    table[800:].iloc[:, ::-1].to_csv("parts/2.csv", index=False, sep=";", decimal=",")
    graphfh(f"fit parts {CLOUD} --predictions one.csv")
    mpirun(3, f"{RUNNER} fit parts {CLOUD} --predictions many.csv")
    same_tables("one.csv", "many.csv")
    assert set(pd.read_csv("many.csv").prediction) == {"east", "high", "low"}


@pytest.mark.slow
def test_more_ranks_than_rows_predict_tables_and_grids(graphfh, mpirun):
    graphfh(f"fit terrain.csv {CLOUD} -o model.npz")
    Path("two.csv").write_text("x,y\n1,1\n0.5,0.2\n")
    for source in ("two.csv", "--grid 0.07"):
        graphfh(f"predict model.npz {source} -o one.csv")
        mpirun(3, f"{RUNNER} predict model.npz {source} -o many.csv")
        same_tables("one.csv", "many.csv")


@pytest.mark.slow
def test_ranks_read_and_write_their_own_folders(graphfh, mpirun):
    table = pd.read_csv("terrain.csv").sort_values("x", ignore_index=True)
    table.to_csv("terrain.csv", index=False)
    for rank, part in enumerate([table[:2], table[:0], table[2:]]):
        Path(f"disk{rank}").mkdir()
        if len(part):
            part.to_csv(f"disk{rank}/rows.csv", index=False)
    graphfh(f"fit terrain.csv {CLOUD} --predictions one.csv")
    mpirun(3, f"{RUNNER} fit disk{{rank}} {CLOUD} --predictions disk{{rank}}/out.csv")
    joined = pd.concat([pd.read_csv(f"disk{rank}/out.csv") for rank in (0, 2)])
    np.testing.assert_allclose(joined.prediction, pd.read_csv("one.csv").prediction, atol=1e-9)
    # Ranks that see one disk divide its files, and do not each count them.
    done = mpirun(2, f"{RUNNER} fit terrain.csv --local-files {CLOUD} --json")
    assert json.loads(done.stdout)["rows"] == len(table)


@pytest.mark.slow
def test_averaging_takes_each_ranks_rows_as_a_shard(examples, mpirun):
    table = pd.read_csv("globe.csv")
    for rank in (0, 1):
        table[rank::2].to_csv(f"{rank}.csv", index=False)
    line = "--space sphere --degree 2 --method quadrature --target temperature --combine average"
    done = mpirun(2, f"{RUNNER} fit {{rank}}.csv {line} -o model.npz")
    model = fh.FHRegressor(fh.Sphere(), degree=2, method="quadrature")
    model.fit(table[["lon", "lat"]], table.temperature, shards=table.index % 2)
    np.testing.assert_allclose(fh.load("model.npz").coef_, model.coef_, atol=1e-9)
    assert done.stdout.count("rule error") == 2


# Rank 1 may write no file of more than 5 kB.
FULL_DISK = (
    "import resource, signal; signal.signal(signal.SIGXFSZ, signal.SIG_IGN)\n"
    "import graphfh.cli._output as o; write = o.Predictions.write\n"
    "def limited(p): resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000)); return write(p)\n"
    "if rank == 1: o.Predictions.write = limited"
)
IN_THE_SUMS = "import graphfh.model.moments as m\nif rank == {}: m.Moments._of = lambda *_: {}"
# A communicator whose Abort returns before the job ends, as MPICH's may.
SLOW_ABORT = (
    "\nimport threading, mpi_runner.cli as c\n"
    "class Slow(MPI.Intracomm):\n"
    "    def Abort(self, code): threading.Timer(0.5, MPI.COMM_WORLD.Abort, [code]).start()\n"
    "c.world = lambda: Slow(MPI.COMM_WORLD)"
)
FAILURES = {
    "bad row": ("", "bad.csv", "rank 2: bad.csv, line 2155, column 'y': 'oops' is not a number"),
    "missing file": ("", "terrain.csv absent.csv", "rank 0: cannot read absent.csv"),
    "full disk": (FULL_DISK, "terrain.csv", "rank 1: cannot write"),
    "exception": (IN_THE_SUMS.format(1, "1 / 0"), "terrain.csv", "rank 1: ZeroDivisionError"),
    "settings": ("sys.argv += ['--seed', str(rank // 2)]", "terrain.csv", "differ in --seed"),
    "a busy peer": (
        IN_THE_SUMS.format(0, "time.sleep(999)") + "\n" + IN_THE_SUMS.format(2, "1 / 0"),
        "terrain.csv",
        "rank 2: ZeroDivisionError",
    ),
    "a slow abort": (
        IN_THE_SUMS.format(0, "time.sleep(999)")
        + "\n"
        + IN_THE_SUMS.format(2, "1 / 0")
        + SLOW_ABORT,
        "terrain.csv",
        "rank 2: ZeroDivisionError",
    ),
    "killed rank": (IN_THE_SUMS.format(2, "os.kill(os.getpid(), 9)"), "terrain.csv", None),
    "bad option": ("", "terrain.csv --frobnicate", "unrecognized arguments: --frobnicate"),
}


@pytest.mark.parametrize("failure", FAILURES)
@pytest.mark.slow
def test_a_failure_on_one_rank_ends_the_job_and_leaves_the_old_model(examples, mpirun, failure):
    code, tables, message = FAILURES[failure]
    Path("bad.csv").write_text(Path("terrain.csv").read_text() + "1,oops,3\n")
    Path("model.npz").write_text("an earlier model")
    before = set(os.listdir())
    done = mpirun(3, f"{patched(code)} fit {tables} {CLOUD} -o model.npz --predictions out.csv", 1)
    assert message is None or message in one_message(done)
    assert Path("model.npz").read_text() == "an earlier model" and set(os.listdir()) == before


@pytest.mark.slow
def test_a_killed_job_resumes_on_another_number_of_ranks(graphfh, mpirun):
    line = f"fit terrain.csv {CLOUD} --checkpoint saved --predictions resumed.csv --json"
    kill = (
        "import graphfh.cli._checkpoint as c; c.BATCH_ROWS, c._WORK_PER_SAVE = 200, 0\n"
        "write, saves = c.store.write, []\n"
        "def dying(*a): saves.append(write(*a)); len(saves) == 4 and os.kill(os.getpid(), 9)\n"
        "c.store.write = dying"
    )
    mpirun(2, f"{patched(kill)} {line}", 1)
    report = json.loads(mpirun(3, f"{RUNNER} {line}").stdout)
    graphfh(f"fit terrain.csv {CLOUD} --predictions whole.csv")
    same_tables("resumed.csv", "whole.csv")
    assert "resumed with" in report["notes"][0] and report["rows"] == 2153


@pytest.mark.slow
def test_ranks_count_a_piece_once_though_two_jobs_saved_it(graphfh, mpirun):
    line = f"fit terrain.csv {CLOUD} --checkpoint saved --json"
    mpirun(3, f"{RUNNER} {line}")
    first = {path: path.read_bytes() for path in Path("saved").glob("sums-*")}
    for path in first:  # out of the second job's sight, as if they were not yet written
        path.unlink()
    mpirun(2, f"{RUNNER} {line}")
    for path, content in first.items():
        path.write_bytes(content)
    report = json.loads(mpirun(3, f"{RUNNER} {line}").stdout)
    assert (report["rows"], report["targets"][0]["labelled_rows"]) == (2153, 1119)


@pytest.mark.parametrize(
    ("environment", "message"),
    [
        ({"SLURM_STEP_NUM_TASKS": "4"}, "would believe that it is rank 0 of 1"),
        ({"PALS_RANKID": "1"}, "srun --mpi="),
        ({"ALPS_APP_PE": "2"}, "srun --mpi="),
        ({"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "2"}, "srun --mpi="),
        ({"OMPI_COMM_WORLD_SIZE": "4"}, "does not belong to the"),
        ({"MPI4PY_LIBMPI": "absent.so"}, "pip install mpich"),
    ],
)
@pytest.mark.slow
def test_a_launcher_of_another_mpi_or_no_mpi_is_explained(examples, environment, message):
    def run(*more):
        words = [sys.executable, *f"{RUNNER} fit terrain.csv {CLOUD}".split(), *more]
        return subprocess.run(words, env=os.environ | environment, capture_output=True, text=True)

    done = run()
    assert done.returncode == 1 and message in one_message(done)
    assert "Memory" in run("--dry-run").stdout


@pytest.mark.slow
def test_the_report_tells_where_each_rank_worked_and_where_it_waited(graphfh, mpirun):
    slow = "import graphfh.cli._fit as f; f.save = lambda *_: time.sleep(0.5)"
    line = f"fit terrain.csv {CLOUD} --predictions p.csv -o model.npz --json"
    first, second = json.loads(mpirun(2, f"{patched(slow)} {line}").stdout)["ranks"]
    names = {"start", "sampling", "space", "sums", "combining", "solving", "predictions", "saving"}
    for rank in (first, second):
        assert set(rank["phases"]) == names | {"other"}
        assert all(
            0 <= each["waited_seconds"] <= each["seconds"] for each in rank["phases"].values()
        )
    for rank, key in [(first, "seconds"), (second, "waited_seconds")]:
        assert rank["phases"]["saving"][key] >= 0.49
    assert (
        first["phases"]["saving"]["waited_seconds"] <= first["phases"]["saving"]["seconds"] - 0.49
    )
