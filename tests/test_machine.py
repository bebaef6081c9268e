"""The machine as schedulers present it: limits, threads, forks and numba's cache."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import graphfh as fh
from graphfh.base import cgroups, machine
from graphfh.cli import main

UNIFIED = "30 1 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw"
SPLIT = (
    "31 1 0:27 {0} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"
    "32 1 0:28 {0} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct"
)
JOB = "4:memory:/slurm/job_7/step_0\n3:cpu,cpuacct:/slurm/job_7/step_0\n0::/"


def version_1(job):
    return {
        f"memory/{job}memory.limit_in_bytes": 2_000_000_000,
        f"memory/{job}step_0/memory.limit_in_bytes": 9223372036854771712,
        f"cpu,cpuacct/{job}cpu.cfs_quota_us": 250000,
        f"cpu,cpuacct/{job}cpu.cfs_period_us": 100000,
        f"cpu,cpuacct/{job}step_0/cpu.cfs_quota_us": -1,
        f"cpu,cpuacct/{job}step_0/cpu.cfs_period_us": 100000,
    }


VERSION_2 = {
    "user.slice/memory.max": 2_000_000_000,
    "user.slice/cpu.max": "max 100000",
    "user.slice/job/memory.max": "max",
    "user.slice/job/cpu.max": "250000 100000",
    "other.slice/memory.max": 1000,
}


@pytest.mark.parametrize(
    ("mounts", "groups", "files"),
    [
        (UNIFIED, "0::/user.slice/job", VERSION_2),
        (SPLIT.format("/"), JOB, version_1("slurm/job_7/")),
        (SPLIT.format("/slurm/job_7"), JOB, version_1("")),
    ],
    ids=["version 2", "version 1", "a container"],
)
def test_the_tightest_limit_of_any_enclosing_group_holds(tmp_path, mounts, groups, files):
    files = {f"sys/fs/cgroup/{name}": value for name, value in files.items()}
    for name, value in (
        files | {"proc/self/mountinfo": mounts, "proc/self/cgroup": groups}
    ).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{value}\n")
    assert (cgroups.memory_limit(tmp_path), cgroups.core_limit(tmp_path)) == (2e9, 3)


def test_a_system_with_no_groups_affinity_or_rlimit_has_its_whole_memory(tmp_path, monkeypatch):
    assert cgroups.memory_limit(tmp_path) == cgroups.core_limit(tmp_path) == np.inf
    monkeypatch.setattr(cgroups, "memory_limit", lambda: np.inf)
    monkeypatch.delattr("psutil.RLIMIT_AS")
    monkeypatch.delattr("psutil.Process.cpu_affinity")
    assert machine.memory_bytes() == os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    assert len(machine.allowed_cores()) == os.cpu_count()


def python(code, **environment):
    words, environment = [sys.executable, "-c", code], os.environ | environment
    done = subprocess.run(words, env=environment, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_ulimit_leaves_less_than_it_names():
    code = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2)\n"
        "from graphfh.base.machine import memory_bytes; print(memory_bytes())"
    )
    assert 1e9 < float(python(code, OMP_NUM_THREADS="1")) < 3e9


GLOBE, TERRAIN = "globe.csv --target temperature", "fit terrain.csv --target height"


@pytest.mark.parametrize(
    ("line", "option"),
    [
        (f"{TERRAIN} --neighbors 100000", "--neighbors"),
        (f"{TERRAIN} --degree 1e300", "--degree"),
        (f"{TERRAIN} --checkpoint terrain.csv/below", "--checkpoint"),
        (f"fit {GLOBE} --space sphere --degree 1e6", "--degree"),
        (f"fit {GLOBE} --space sphere --modes 999999999999999999", "--modes"),
        (f"fit {GLOBE} --space torus --degree 1e50", "--degree"),
        (f"fit {GLOBE} --space torus --modes 1000000000 --dry-run", "--modes"),
        (f"weights {GLOBE} --space sphere --degree 1e5", "--degree"),
        ("place --space sphere -m 1000000 -o out.csv", "-m"),
        ("place terrain.csv -m 999999999999999999 -o out.csv", "-m"),
    ],
)
def test_a_request_past_a_limit_is_refused_by_its_option(
    examples, monkeypatch, capsys, line, option
):
    monkeypatch.setattr(machine, "memory_bytes", lambda: 3e9)
    assert main(line.split()) == 1
    message = capsys.readouterr().err
    assert [word.strip(",") for word in message.split() if word[0] == "-"] == [option]
    assert len(message) < 200


def test_a_grid_finer_than_floats_is_refused(graphfh, capsys):
    graphfh(f"{TERRAIN} --landmarks 50 --modes 5 -o model.npz")
    assert main(["predict", "model.npz", "--grid", "1e-320", "-o", "map.csv"]) == 1
    assert "--grid 1e-320 is below the precision" in capsys.readouterr().err


X = np.random.default_rng(0).random((3000, 2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fh.PointCloud(X, landmarks=10**6), "lower landmarks, which is 1,000,000"),
        (lambda: fh.PointCloud(X, landmarks=900, n_neighbors=800), "lower n_neighbors"),
        (lambda: fh.Sphere().basis(n_modes=10**12), "lower n_modes"),
        (
            lambda: fh.FHRegressor(fh.Torus(2), degree=1e4).fit(X, X),
            "lower degree, which is 10,000",
        ),
        (lambda: fh.FHClassifier().fit(X, np.arange(3000) % 1001), "more than 1,000 classes"),
    ],
)
def test_in_python_the_refusal_names_the_argument(monkeypatch, call, message):
    monkeypatch.setattr(machine, "memory_bytes", lambda: 1e7)
    with pytest.raises(fh.InputError, match=message):
        call()


def test_blas_has_its_threads_back_when_the_first_of_two_threads_ends_first():
    code = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info
from graphfh.base.machine import blas_threads
def most(): print(max(pool["num_threads"] for pool in threadpool_info()))
work = [(ThreadPoolExecutor(1), blas_threads(1)) for _ in range(2)]
most()
for thread, limit in work: thread.submit(limit.__enter__).result()
most()
for thread, limit in work: thread.submit(limit.__exit__, None, None, None).result()
most()
"""
    before, during, after = python(code, OMP_NUM_THREADS="2").split()
    assert during == "1" and after == before


FORK = """
import multiprocessing, numpy as np, graphfh as fh
rng = np.random.default_rng(0)
x, wide = rng.uniform(0, 6, 5000), rng.random((600, 20))
waves = fh.FHRegressor(fh.Torus(1), degree=100).fit(x, np.sin(x))
cloud = fh.FHRegressor(n_modes=5).fit(wide, wide[:, 0])
def work(): return np.r_[waves.predict(x), cloud.predict(wide)]
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(abs(pool.apply_async(work).get(100) - work()).max())
"""


@pytest.mark.slow
def test_a_child_forked_after_threaded_fits_predicts_as_its_parent_does():
    assert float(python(FORK, OMP_NUM_THREADS="2")) < 1e-9


@pytest.mark.slow
def test_compiled_code_runs_with_a_full_disk_or_a_damaged_cache(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("loop.py").write_text(
        "from graphfh.base.compiled import compiled\n@compiled\ndef twice(x): return 2 * x"
    )
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0)); "

    def run(before=""):
        code = "from loop import twice; print(twice(4), sum(twice.stats.cache_hits.values()))"
        return python(before + code, NUMBA_CACHE_DIR="cache").split()

    assert run(full) == run() == ["8", "0"]
    (index,) = Path("cache").rglob("*.nbi")
    index.write_bytes(b"")
    assert run(full) == run() == ["8", "0"]
    assert run() == ["8", "1"]  # the cache has been mended
