"""Models with a time, as each version of the format wrote them, give their old answers.

`python -m tests.released.test_time FOLDER` writes them with the graphfh that is on the path.
"""

import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import graphfh as fh
from tests.released import records

RNG = np.random.RandomState(0)
PLACES, HOURS = RNG.uniform(size=(7, 2)), np.arange(40.0)
TABLE = 3 + np.sin(np.pi * HOURS / 4) + np.cumsum(RNG.normal(0, 0.1, 40)) + PLACES[:, :1]
TABLE = TABLE + RNG.normal(0, 0.1, TABLE.shape)
SEEN = (RNG.uniform(size=TABLE.shape) < 0.8) & (np.arange(7) > 0)[:, None]
CELLS = np.c_[PLACES.repeat(40, axis=0), np.tile(HOURS, 7)]
TRACKS = RNG.uniform(size=(90, 3)) * [1, 1, 10]
WIDE = pd.DataFrame(np.where(SEEN, TABLE, np.nan).T, columns=list("abcdefg"))
STATIONS = "stations(cycles=8, shrink=0.6, pooling=1, noise=0.5, lag=1)"


def stations():
    model = fh.FHRegressor(time=2, filter=STATIONS, likelihood="lognormal")
    return model.fit(CELLS[SEEN.ravel()], TABLE[SEEN])


def wide():
    graph = fh.Graph(nx.path_graph("abcdefg"))
    return fh.FHRegressor(graph, time=0, filter=STATIONS).fit(HOURS, WIDE)


def platforms():
    y = np.sin(3 * TRACKS[:, :2] + TRACKS[:, 2:] / 3) + 0.1 * np.sin(99 * TRACKS[:, :2])
    return fh.FHRegressor(time=2).fit(TRACKS, y)


def classes():
    return fh.FHClassifier(time=2, filter=STATIONS).fit(CELLS[SEEN.ravel()], TABLE[SEEN] > 3.5)


# Each with the rows that it is asked about: in the record, between its times and beyond them.
MODELS = {
    stations: np.r_[CELLS[::23], CELLS[::41] * [1, 1, 1.13]],
    wide: np.array([3, 17.5, 44]),
    platforms: TRACKS[:8] * 1.01,
    classes: CELLS[::29],
}


def answers(model, X):
    if hasattr(model, "classes_"):
        return {"chances": model.predict_proba(X), "settings": model.settings_}
    found = {"predict": model.predict(X, True), "interval": model.predict_interval(X)}
    return found | {"noise": model.noise_std_, "settings": model.settings_, "filter": model.filter_}


def loaded(version, make):
    return fh.load(Path(__file__).with_name(f"version{version}") / f"time-{make.__name__}.npz")


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("make", MODELS)
def test_a_model_gives_its_old_answers_and_can_be_saved_again(version, make, tmp_path):
    recorded = records.read(Path(__file__).with_name(f"version{version}") / "time.json")
    fh.save(loaded(version, make), tmp_path / "again.npz")
    for model in loaded(version, make), fh.load(tmp_path / "again.npz"):
        records.assert_same(answers(model, MODELS[make]), recorded[make.__name__])


@pytest.mark.parametrize("make", [stations, platforms])
def test_a_model_of_version_2_gives_draws_about_its_means(make):
    model, X = loaded(2, make), MODELS[make]
    draws, (mean, std) = model.sample_y(X, 400), model.predict(X, True)
    assert (abs(draws.mean(axis=-1) - mean) < 0.2 * std).all()
    assert (draws.std(axis=-1) > 0.1 * std).all() and (draws.std(axis=-1) < 1.1 * std).all()


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for make in MODELS:
        fh.save(make(), folder / f"time-{make.__name__}.npz")
    found = {
        make.__name__: answers(fh.load(folder / f"time-{make.__name__}.npz"), X)
        for make, X in MODELS.items()
    }
    records.write(folder / "time.json", found)
