"""What each version of the format after the first wrote still opens, merges and resumes.

`python -m tests.released.test_later_versions` writes the files of the current version.
"""

import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import pytest

from graphfh.store.archive import FORMAT_VERSION
from tests.released import kept, records

PARTS = ["first", "second"]
# With options that a checkpoint of version 2 recorded only where they were given.
CHECKPOINT = f"{kept.ON_SPHERE} --encoding cp1252 --decimal point"

of_each_version = pytest.mark.parametrize("version", range(2, FORMAT_VERSION + 1))


@pytest.fixture(autouse=True)
def _among_the_tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    kept.write_tables()


def folder(version):
    return Path(__file__).with_name(f"version{version}")


def recorded(version, name):
    return records.read(folder(version) / "recorded.json")[name]


def predictions(record):
    """Merging and resuming fit anew, so only their predictions must stay."""
    return {key: values for key, values in record["predict"].items() if "std" not in key}


def merged(version):
    parts = (shutil.copy(folder(version) / f"sums-{part}.npz", ".") for part in PARTS)
    return predictions(kept.merged(*parts))


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_version_of_the_format_has_kept_files(version):
    assert {kept.header(path)["version"] for path in folder(version).rglob("*.npz")} == {version}


@of_each_version
@pytest.mark.parametrize("name", kept.COMMANDS)
def test_a_model_gives_its_old_predictions(version, name):
    model = shutil.copy(folder(version) / f"{name}.npz", ".")
    records.assert_same(kept.predicted(model), recorded(version, name))


@of_each_version
def test_old_sums_merge_to_their_old_answer(version):
    records.assert_same(merged(version), recorded(version, "sums"))


@of_each_version
def test_an_old_checkpoint_resumes_from_its_sums_to_the_answer_on_all_rows(version):
    shutil.copytree(folder(version) / "checkpoint", "saved")
    # These rows are already summed, so only a job that starts afresh would see them change.
    kept.write_long_table(dict.fromkeys(range(100_000, 101_000), "7.77"))
    records.assert_same(predictions(kept.resumed(CHECKPOINT)), recorded(version, "checkpoint"))


def main():
    (home := folder(FORMAT_VERSION).absolute()).mkdir()
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        kept.write_tables()
        found = {}
        for name, flags in kept.COMMANDS.items():
            kept.run(f"fit all.csv {flags} -o {name}.npz")
            found[name] = kept.predicted(f"{name}.npz")
        for part in PARTS:
            kept.run(f"moments {part}.csv --like cloud.npz -o sums-{part}.npz")
        for path in Path().glob("*.npz"):
            shutil.copy(path, home)
        found["sums"] = merged(FORMAT_VERSION)
        found["checkpoint"] = predictions(kept.keep_checkpoint(CHECKPOINT, home / "checkpoint"))
        records.write(home / "recorded.json", found)


if __name__ == "__main__":
    main()
