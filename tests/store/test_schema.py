"""The file format is the schema's: not the code's names, and not its constants."""

import re
import sys
from dataclasses import dataclass

import numpy as np
import pytest

import graphfh as fh
from graphfh.base.stored import Stored
from graphfh.model import Linear
from graphfh.model.likelihoods import Auto, Censored
from graphfh.spaces.cloud.patches import KRIGING, Kriging
from graphfh.store import archive, migrations, schema
from tests.released import kept, records


def subclasses(cls):
    return {cls}.union(*map(subclasses, cls.__subclasses__()))


def test_every_class_that_can_be_stored_has_a_saved_name():
    ours = {cls for cls in subclasses(Stored) if cls.__module__.startswith("graphfh.")}
    ours.remove(fh.spaces.CellSpan)  # it serves tuning alone, and no fit ends on it
    ours -= {Auto, Censored}  # a fit under these ends under another likelihood
    ours -= subclasses(Linear)  # their columns are added to the field, or are covariates
    named = {cls for cls, _ in schema.KINDS.values()}
    assert len(named) == len(schema.KINDS) and {c for c in ours if not c.__subclasses__()} <= named


def test_a_class_and_its_fields_can_be_renamed_in_the_schema_alone(tmp_path, monkeypatch):
    @dataclass(frozen=True)
    class Diffusion(Stored):
        duration: float

    archive.write(tmp_path / "file", "model", {"filter": fh.filters.Heat(time=3.0)})
    monkeypatch.setitem(schema.KINDS, "Heat", (Diffusion, "time=duration"))
    assert archive.read(tmp_path / "file", "model") == {"filter": Diffusion(3.0)}


def test_a_file_passes_through_each_later_migration_in_turn(tmp_path, monkeypatch):
    def doubling(records, content):
        records[0].fields["time"] *= 2

    def adding(records, content):
        records[0].fields["time"] += 1

    archive.write(tmp_path / "file", "model", {"filter": fh.filters.Heat(time=3.0)})
    monkeypatch.setattr(archive, "MIGRATIONS", [*migrations.MIGRATIONS, doubling, adding])
    assert archive.read(tmp_path / "file", "model")["filter"].time == 7


def change_the_constants(monkeypatch):
    """Every chosen number of the spaces and the fit, but for tolerances and sizes of blocks."""
    changed = 0
    for name, module in list(sys.modules.items()):
        if re.match(r"graphfh\.(spaces|fitting|priors)\.", name):
            for key, value in list(vars(module).items()):
                if re.fullmatch(r"_[A-Z_]+", key) and isinstance(value, float) and value > 1e-5:
                    monkeypatch.setattr(module, key, 1.3 * value)
                    changed += 1
    for name, kriging in list(KRIGING.items()):
        monkeypatch.setitem(KRIGING, name, Kriging(1.3 * kriging.shape, 1e-3))
    assert changed > 20


@pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")
@pytest.mark.parametrize(
    "name",
    [
        "cloud-laplacian-volume+rough",
        "cloud-lonlat-sparse",
        "cloud-ambient5-modes",
        "landmarks-with_covariates",
        "mesh-faces-sparse",
        "sphere-with_gaps",
        "cube-lstsq",
    ],
)
def test_a_saved_model_keeps_its_answers_when_constants_change(tmp_path, monkeypatch, name):
    model = kept.MODELS[name]().fit()
    before = records.plain(kept.model_answers(name, model))
    fh.save(model, tmp_path / "model")
    change_the_constants(monkeypatch)
    records.assert_same(kept.model_answers(name, fh.load(tmp_path / "model")), before)


def test_those_constants_do_change_a_new_fit(monkeypatch):
    X = np.random.default_rng(0).random((60, 2))
    model = fh.FHRegressor(filter=fh.filters.Matern())
    before = model.fit(X, X[:, 0] ** 2).predict(X + 0.01)
    change_the_constants(monkeypatch)
    assert abs(model.fit(X, X[:, 0] ** 2).predict(X + 0.01) - before).max() > 1e-4
