"""What version 2 of the format wrote still opens and merges, with its old answers.

`python -m tests.released.test_version2` wrote the files; only a release of that version can.
"""

import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import pytest

from graphfh.store.archive import FORMAT_VERSION
from tests.released import kept, records

FOLDER = Path(__file__).with_name("version2")
RECORD = FOLDER / "recorded.json"
PARTS = ["first", "second"]


@pytest.fixture(autouse=True)
def _among_the_tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    kept.write_tables()


def merged():
    """Merging fits anew, so only its predictions must stay."""
    record = kept.merged(*(shutil.copy(FOLDER / f"sums-{part}.npz", ".") for part in PARTS))
    return {k: v for k, v in record["predict"].items() if "std" not in k}


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_version_of_the_format_has_kept_files(version):
    files = FOLDER.with_name(f"version{version}").glob("*.npz")
    assert {kept.header(path)["version"] for path in files} == {version}


@pytest.mark.parametrize("name", kept.COMMANDS)
def test_a_model_gives_its_old_predictions(name):
    model = shutil.copy(FOLDER / f"{name}.npz", ".")
    records.assert_same(kept.predicted(model), records.read(RECORD)[name])


def test_old_sums_merge_to_their_old_answer():
    records.assert_same(merged(), records.read(RECORD)["sums"])


def main():
    FOLDER.mkdir()
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        kept.write_tables()
        found = {}
        for name, flags in kept.COMMANDS.items():
            kept.run(f"fit all.csv {flags} -o {name}.npz")
            found[name] = kept.predicted(f"{name}.npz")
        for part in PARTS:
            kept.run(f"moments {part}.csv --like cloud.npz -o sums-{part}.npz")
        for path in Path().glob("*.npz"):
            shutil.copy(path, FOLDER)
        records.write(RECORD, found | {"sums": merged()})


if __name__ == "__main__":
    main()
