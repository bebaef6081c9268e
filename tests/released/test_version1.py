"""What version 1 of the format wrote still opens, merges and resumes, with its old answers."""

import shutil

import numpy as np
import pytest

import graphfh as fh
from tests.released import kept, records
from tests.released.kept import FOLDER

RECORDED = records.read(kept.RECORD)
# These name their own questions.
ANSWERS = records.read(FOLDER / "answers.json")
CLASSES = """
    FlatTop Smooth Sharp Matern Heat _Tabulated
    Graph PointCloud Mesh Torus Sphere Cube Ball Simplex Grassmannian Product
    Laplacian Sample Nodes CloudNodes AmbientNodes
    NodalBasis AmbientBasis TorusBasis SphereBasis HypersphereBasis CubeBasis BallBasis
    SimplexBasis LineBasis PlaneBasis SubspaceCloudBasis ProductBasis
    Fit Part Moments Tally
    tests.released.interval.Interval tests.released.interval.Cosines
"""

as_kept_and_saved_anew = pytest.mark.parametrize("anew", [False, True], ids=["kept", "saved-anew"])


@pytest.fixture(autouse=True)
def _in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def tables():
    kept.write_tables()


def without_std(record):
    """A fit that is made today from old sums has today's error bars."""
    return record | {"predict": {k: v for k, v in record["predict"].items() if "std" not in k}}


def copy(file, anew=False):
    if anew:
        fh.save(fh.load(FOLDER / file), file)
    else:
        shutil.copy(FOLDER / file, file)
    return file


def test_the_files_are_of_version_1_and_together_hold_all_its_classes():
    headers = [kept.header(path) for path in FOLDER.rglob("*.npz")]
    assert {header["version"] for header in headers} == {1}
    kinds = {header["format"].removeprefix("graphfh ") for header in headers}
    assert kinds == {"model", "moments", "checkpoint"}
    held = {entry["class"] for header in headers for entry in header["objects"]}
    assert held == set(CLASSES.split())


@as_kept_and_saved_anew
@pytest.mark.parametrize("file", ANSWERS)
def test_a_model_answers_the_question_kept_with_it(file, anew):
    model, asked = fh.load(copy(file, anew)), ANSWERS[file]
    answer = getattr(model, asked["method"])(asked["X"], **asked["options"])
    np.testing.assert_allclose(answer, asked["answer"], rtol=1e-7, atol=1e-9)


@as_kept_and_saved_anew
@pytest.mark.parametrize("name", kept.MODELS)
def test_a_model_fitted_in_python_gives_its_old_answers(name, anew):
    model = fh.load(copy(f"{name}.npz", anew))
    records.assert_same(kept.model_answers(name, model), RECORDED[name])


@as_kept_and_saved_anew
@pytest.mark.parametrize("name", kept.COMMANDS)
def test_a_model_fitted_by_the_command_gives_its_old_report_table_and_map(tables, name, anew):
    model = copy(f"command-{name}.npz", anew)
    records.assert_same(kept.command_answers(name, model), RECORDED[f"command-{name}"])


@pytest.mark.parametrize("name", kept.SUMS)
def test_old_sums_merge_to_their_old_answer(tables, name):
    parts = [copy(f"sums-{name}-{part}.npz") for part in ("first", "second")]
    records.assert_same(kept.merged(*parts), without_std(RECORDED[f"sums-{name}"]))


@pytest.mark.parametrize("order", [1, -1], ids=["old-first", "new-first"])
@pytest.mark.parametrize("name", kept.SUMS)
def test_old_sums_merge_with_new_ones_made_like_the_old_model(tables, name, order):
    kept.run(f"moments second.csv --like {copy(f'command-{name}.npz')} -o new.npz")
    parts = [copy(f"sums-{name}-first.npz"), "new.npz"]
    records.assert_same(kept.merged(*parts[::order]), without_std(RECORDED[f"sums-{name}"]))


@pytest.mark.parametrize("name", kept.CHECKPOINTS)
def test_an_old_checkpoint_resumes_from_its_sums_to_the_answer_on_all_rows(tables, name):
    shutil.copytree(FOLDER / f"checkpoint-{name}", "saved")
    # These rows are already summed, so only a job that starts afresh would see them change.
    kept.write_long_table(dict.fromkeys(range(100_000, 101_000), "9999"))
    found = kept.resumed(kept.CHECKPOINTS[name])
    records.assert_same(found, without_std(RECORDED[f"checkpoint-{name}"]))
