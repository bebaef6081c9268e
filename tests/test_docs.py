"""Every code block of the README and the manual, run as written from the top of a clone.

A `text` block that directly follows a code block is all that it prints. A comment such as
`# 10`, `# about 0.5` or `# below 1e-12` after a `print` is a claim on the first value printed.
"""

import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import types
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from graphfh.cli import main
from graphfh.cli._examples import write_examples
from tests.released.surface import commands, help_text

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```(?:\s*^```text\n(.*?)^```)?", re.M | re.DOTALL)
FLAG = re.compile(r"--[\w-]+")
CLAIM = re.compile(r"\bprint\(.*\)  # (about |below |)(-?\d[\d.e+-]*)$")
PATHS = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *ROOT.glob("docs/*.md")]
PAGES = {path.name: BLOCK.findall(path.read_text("utf-8")) for path in PATHS}
# The benchmarks' blocks owe nothing to each other, so each is a test.
PAGES |= {f"benchmarks.md, {n}": [block] for n, block in enumerate(PAGES.pop("benchmarks.md"))}
# `make test-cluster` runs these.
ON_PETSC = {"partition.md"}
# Stand-ins for a cluster's tools. The tests use their own environment, and do not start themselves.
PRELUDE = """
module() { :; }
srun() { while [[ "$1" = --* ]]; do shift; done; mpirun -n 2 "$@"; }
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
        "CHANGELOG.md",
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
    return done.stdout


def python(code, namespace):
    """Run a block, hold it to its comments' claims, and return what it printed."""
    lines, block = code.splitlines(), f"<block {hash(code)}>"

    def checked_print(*values, **options):
        caller = sys._getframe(1)
        line = lines[caller.f_lineno - 1] if caller.f_code.co_filename == block else ""
        if claim := CLAIM.search(line):
            value, stated = np.ravel(values[0])[0], float(claim[2])
            holds = {
                "": value == stated,
                "about ": value == pytest.approx(stated, rel=0.15),
                "below ": abs(value) < stated,
            }
            assert holds[claim[1]], f"{line}\nreally prints {value}"
        print(*values, **options)

    namespace["print"] = checked_print
    with redirect_stdout(io.StringIO()) as printed:
        exec(compile(code, block, "exec"), namespace)
    return printed.getvalue()


@pytest.mark.slow
@pytest.mark.parametrize("page", [n for n in sorted(PAGES.keys() - ON_PETSC) if PAGES[n]])
def test_the_blocks_of_a_page_run_in_order_and_print_what_it_shows(clone, monkeypatch, page):
    script = types.ModuleType("page")
    monkeypatch.setitem(sys.modules, "page", script)
    for language, code, shown in PAGES[page]:
        printed = ""
        if language == "sh":
            printed = shell(code)
        elif name := re.match(r"# (\w+\.py)\n", code):  # a file that a later command runs
            Path(name[1]).write_text(code)
        else:
            printed = python(code, vars(script))
        if shown and printed != shown:
            pytest.fail(
                f"{page} shows\n\n{shown}\nbut the real output is\n\n{printed}", pytrace=False
            )


def test_all_output_that_a_page_shows_follows_the_block_that_prints_it():
    for path in PATHS:
        text = path.read_text("utf-8")
        compared = sum(bool(shown) for _, _, shown in BLOCK.findall(text))
        assert text.count("```text") == compared, path.name


def test_every_block_of_the_manual_is_of_a_kind_that_is_run():
    for path in PATHS:
        kinds = re.findall(r"^```(\w+)", path.read_text("utf-8"), re.MULTILINE)
        assert set(kinds) <= {"python", "sh", "text"}, path.name


def test_help_fits_a_screen_and_help_all_has_the_rest(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    for command in (each.split() for each in commands() if " " in each):
        brief, whole = help_text(*command, flag="--help"), help_text(*command)
        assert len(brief.splitlines()) <= 30, command
        assert "--help-all" in brief and set(FLAG.findall(brief)) <= set(FLAG.findall(whole))
    assert "--landmarks" not in help_text("graphfh", "fit", flag="--help")


@pytest.mark.parametrize("claim", ["3", "about 1", "below 2"])
def test_a_false_claim_in_a_comment_is_noticed(claim):
    with pytest.raises(AssertionError, match="really prints 2"):
        python(f"x = 2\nprint(x)  # {claim}\n", {})


@pytest.mark.slow
def test_the_manual_builds_with_no_warning(clone):
    shell("make docs")
    assert "--landmarks" in Path("build/manual/commands.html").read_text("utf-8")
    assert "cv_residual" in Path("build/manual/api.html").read_text("utf-8")


@pytest.mark.slow
def test_the_examples_in_the_help_run_in_order(clone):
    # The README runs the demo.
    for command in commands():
        if command.startswith("graphfh ") and command != "graphfh demo":
            example = help_text(*command.split()).partition("example:\n  graphfh ")[2]
            assert main(shlex.split(example)) == 0


def test_the_example_tables_are_those_that_the_demo_writes(tmp_path):
    write_examples(tmp_path)
    for path in (ROOT / "datasets").glob("*.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(path), pd.read_csv(tmp_path / path.name))
