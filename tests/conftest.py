import json
import os
import shlex
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from graphfh.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("GRAPHFH_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("real data sets are absent: set GRAPHFH_DATA to their folder")
    return Path(folder)


@pytest.fixture
def examples(tmp_path, monkeypatch):
    """Work in a fresh folder that holds the example tables."""
    shutil.copytree(Path(__file__).parents[1] / "datasets", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def graphfh(examples, capsys):
    """Run a command line in that folder, and return its JSON report."""

    def run(line):
        status = main([*shlex.split(line), "--json"])
        printed = capsys.readouterr()
        assert status == 0, printed.err
        return json.loads(printed.out)

    return run


@pytest.fixture
def refusal(examples, capsys):
    """Run a command line that must fail and change no file, and return its message."""

    def run(line):
        before = {path: path.read_bytes() for path in examples.rglob("*") if path.is_file()}
        assert main(shlex.split(line)) == 1
        assert {path: path.read_bytes() for path in examples.rglob("*") if path.is_file()} == before
        return capsys.readouterr().err

    return run


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests on the real sets are among the slow ones."""
    for item in items:
        if "real_data" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.slow)
