import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import graphfh as fh
from graphfh.base.team import ALONE
from graphfh.diagnostics import outliers
from graphfh.estimators import Layout, fit_rows
from graphfh.model import Batch

pytestmark = pytest.mark.filterwarnings("ignore::graphfh.base.errors.TrustWarning")

N = 200
rng = np.random.default_rng(11)
P, NOISE = rng.random((N, 2)), rng.standard_normal(N)
WAVE = np.sin(4 * P[:, 0]) + np.cos(3 * P[:, 1])
RAMP = 1 + 99 * P[:, 0] ** 2 + 0.3 * NOISE
LOW = int(abs(RAMP - 6).argmin())  # ten times this is still within the ramp's range
CLOUD = fh.PointCloud(P)


def put(y, rows, values):
    y = y.copy()
    y[rows] = values
    return y


def about_values(report):
    return [text for text in report["warnings"] if "the value " in text]


def warned(y, X=P, space=CLOUD, weights=None, **settings):
    model = fh.FHRegressor(space, **{"filter": "matern"} | settings)
    return about_values(model.fit(X, y, sample_weight=weights).report_)


def suggestion(text):
    return float(re.search(r"suggest (-?\d+\.?\d*)", text)[1])


def test_a_far_value_that_is_no_fill_value_is_given_with_its_count_and_its_first_rows():
    with pytest.warns(fh.TrustWarning, match="far from all others"):
        (text,) = warned(put(WAVE + 0.1 * NOISE, [7, 9], 71.5))
    assert "71.5 in 2 rows (row 7; row 9)" in text


ORDINARY = {
    "rainfall": np.maximum(WAVE - 1 + 0.3 * NOISE, 0) ** 2,
    "capped": np.minimum(WAVE + 0.1 * NOISE, 1),
    "rare ones": put(np.zeros(N), [5, 50], 1),
    "constant": np.full(N, 3.0),
    "three levels": np.array([0.0, 1, 10])[(3 * P[:, 0]).astype(int)],
    "off or on": np.where(P[:, 0] > 0.5, 230 + NOISE, 0),
    "smooth": WAVE,
    "log-normal": WAVE + rng.lognormal(size=N),
    "Student": WAVE + rng.standard_t(4, N),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ORDINARY)
def test_common_values_heavy_tails_and_exact_targets_draw_no_warning(name):
    assert not warned(ORDINARY[name])


def test_the_rows_beside_a_jump_are_not_blamed():
    nodes = np.arange(60)
    y = 5 * (nodes > 47) + 0.3 * np.sin(nodes / 15)
    assert not warned(y, nodes, fh.Graph(nx.path_graph(60)), filter="auto")


def test_a_small_plateau_is_not_blamed():
    nodes = np.arange(N)
    y = 5 * (abs(nodes - 100) < 4) + 0.1 * np.sin(nodes / 15) + 0.01 * NOISE
    assert not warned(y, nodes, fh.Graph(nx.path_graph(N)))


def test_a_few_values_ten_times_too_large_are_named_with_what_their_neighbours_suggest():
    y, rows = 20 + 3 * WAVE + 0.3 * NOISE, [17, 60, 130]
    texts = warned(put(y, rows, 10 * y[rows]))
    assert len(texts) == len(rows)
    for row in rows:
        (text,) = [text for text in texts if f"(row {row})" in text]
        assert suggestion(text) == pytest.approx(y[row], abs=1.5)


SPACES = {
    "cloud": lambda: (P, CLOUD, {}),
    "landmarks": lambda: (P, fh.PointCloud(P, landmarks=80), {}),
    "graph": lambda: (P[:, 0].argsort().argsort(), fh.Graph(nx.path_graph(N)), {}),
    "sphere": lambda: (
        np.c_[P, np.ones(N)] / np.hypot(1, np.hypot(*P.T))[:, None],
        fh.Sphere(),
        {},
    ),
    "shards": lambda: (P, CLOUD, {"n_shards": 2}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SPACES)
def test_a_slip_within_the_range_of_the_data_is_named_and_its_neighbours_are_not(name):
    X, space, settings = SPACES[name]()
    y = put(RAMP, LOW, 10 * RAMP[LOW])
    (text,) = warned(y, X, space, **settings)
    assert y[LOW] < RAMP.max() and text.startswith(f"row {LOW} has the value {y[LOW]:.9g}")
    assert suggestion(text) == pytest.approx(RAMP[LOW], abs=4)


def test_each_target_is_judged_alone_and_gaps_do_not_shift_the_rows():
    slipped = put(put(RAMP, slice(0, None, 7), np.nan), LOW, 60)
    table = pd.DataFrame({"a": WAVE, "b": slipped, "c": put(WAVE, [1, 2], -71)})
    slip, fill = warned(table)
    assert slip.startswith(f"b: row {LOW} has") and fill.startswith("c: the value -71")


def test_the_order_of_the_rows_changes_only_their_numbers():
    y = put(RAMP, LOW, 60)
    (forward,), (backward,) = warned(y), warned(y[::-1], P[::-1])
    assert forward.replace(f"row {LOW} ", f"row {N - 1 - LOW} ") == backward


@pytest.mark.parametrize("weight", [0, 1e-8])
def test_a_row_of_no_weight_to_speak_of_may_be_far_off(weight):
    assert not warned(put(RAMP, 5, 2000), weights=put(np.ones(N), 5, weight))


def test_a_covariate_that_rests_on_the_suspect_alone_does_not_stop_the_fit():
    X = np.c_[P, np.arange(N) == 5]
    (text,) = warned(put(RAMP, 5, 2000), X, covariates=[2])
    assert "(row 5)" in text


def test_a_narrow_peak_on_a_rules_points_draws_no_warning():
    assert not warned(put(WAVE, 5, 500), method="quadrature", filter="auto", n_modes=10)


def test_classes_are_not_examined():
    model = fh.FHClassifier(CLOUD, filter="matern").fit(P, put(1 * (WAVE > 0), 5, -9999))
    assert not about_values(model.report_)


@pytest.mark.parametrize("is_spoilt", [False, True])
def test_many_rows_are_read_again_only_to_name_a_far_value(monkeypatch, is_spoilt):
    monkeypatch.setattr(outliers, "_FEW_ROWS", N // 2)
    y, passes = put(RAMP, [150] * is_spoilt, 900), []

    def rows():
        passes.append(None)
        batch = Batch(P, y[:, None], np.empty((N, 0)))
        return [batch.take(slice(start, start + 50)) for start in range(0, N, 50)]

    model = fit_rows(fh.FHRegressor(CLOUD, filter="matern"), Layout(True), rows, ALONE)
    assert len(passes) == 1 + is_spoilt
    assert ["(row 150)" in text for text in about_values(model.report_)] == [True] * is_spoilt


@pytest.mark.parametrize(
    "line",
    [
        "sensors.csv --graph roads.csv --edge-length km --target speed",
        "terrain.csv --target height --landmarks 200 --filter matern",
        "globe.csv --space sphere --degree 8 --target temperature",
    ],
)
def test_the_example_tables_draw_no_warning(graphfh, line):
    assert not about_values(graphfh(f"fit {line}"))


@pytest.mark.parametrize("name", ["california_housing", "airs_co2", "meuse"])
def test_real_tables_draw_a_warning_only_once_a_value_is_spoilt(real_data, name):
    table = pd.read_csv(real_data / name / "points.csv").sample(frac=1, random_state=3)[:400]
    X, y = table.iloc[:, :2].to_numpy(float), table.iloc[:, -1].to_numpy(float)
    assert not warned(y, X, None)
    (text,) = warned(put(y, y.argmax(), y.max() + 10 * np.ptp(y)), X, None)
    assert re.search(rf"row {y.argmax()}\b", text)
