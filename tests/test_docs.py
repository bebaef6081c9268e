"""Every code block of the README and the manual, run as written from the top of a clone."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import types
from pathlib import Path

import pandas as pd
import pytest

from graphfh.cli import main
from graphfh.cli._examples import write_examples
from graphfh.cli._options import _COMMANDS

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = {
    p.name: BLOCK.findall(p.read_text("utf-8"))
    for p in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
}
SLOW_COMMAND = re.compile(r"tests/benchmarks/|docs/examples/|\b(mpirun|srun|make) ")
# These start no benchmark and no ranks, but fit many rows or targets.
LARGE_PAGES = {"globe.md", "questions.md"}
# Stand-ins for a cluster's tools. The tests use their own environment, and do not start themselves.
PRELUDE = """
module() { :; }
srun() { mpirun -n 2 "$@"; }
make() { if [[ "$1" = test* ]]; then set -- "$@" -n; fi; command make "$@" VENV="$ENV" -o "$ENV/.run" -o "$ENV/.test"; }
export PIP_DRY_RUN=1 PIP_NO_BUILD_ISOLATION=0 PIP_NO_INDEX=1
"""  # noqa: E501


@pytest.fixture
def clone(tmp_path, monkeypatch):
    for name in (
        "graphfh",
        "mpi_runner",
        "tests",
        "Makefile",
        "pyproject.toml",
        "README.md",
        "LICENSE",
    ):
        (tmp_path / name).symlink_to(ROOT / name)
    for name in ("docs", "datasets"):
        shutil.copytree(ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"])
    monkeypatch.setenv("ENV", sys.prefix)
    return tmp_path


def shell(code):
    small = re.sub(
        r"^(.*python (tests/benchmarks/|docs/examples/paper)[^#\n]*)",
        r"\1 --small ",
        code,
        flags=re.M,
    )
    done = subprocess.run(["bash", "-ec", PRELUDE + small], capture_output=True, text=True)
    assert done.returncode == 0, code + done.stdout + done.stderr


def marked(page):
    is_slow = page in LARGE_PAGES or any(SLOW_COMMAND.search(block[1]) for block in PAGES[page])
    return pytest.param(page, marks=[pytest.mark.slow] * is_slow)


@pytest.mark.parametrize("page", [marked(name) for name in sorted(PAGES) if PAGES[name]])
def test_the_blocks_of_a_page_run_in_order(clone, monkeypatch, page):
    script = types.ModuleType("page")
    monkeypatch.setitem(sys.modules, "page", script)
    for language, code in PAGES[page]:
        if language == "sh":
            shell(code)
        elif name := re.match(r"# (\w+\.py)\n", code):  # a file that a later command runs
            Path(name[1]).write_text(code)
        else:
            exec(code, vars(script))


@pytest.mark.slow
def test_the_manual_builds_with_no_warning(clone):
    shell("make docs")
    assert "--landmarks" in Path("build/manual/commands.html").read_text("utf-8")
    assert "cv_residual" in Path("build/manual/api.html").read_text("utf-8")


def test_the_examples_in_the_help_run_in_order(clone):
    # The README's `make demo` runs the demo.
    for command, (_, _, example) in _COMMANDS.items():
        assert command == "demo" or main(shlex.split(example)) == 0


def test_the_example_tables_are_those_that_the_demo_writes(tmp_path):
    write_examples(tmp_path)
    for path in (ROOT / "datasets").glob("*.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(path), pd.read_csv(tmp_path / path.name))
