"""A fill value that was not declared is refused, wherever it stands, and never fitted."""

import re
from contextlib import nullcontext

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import graphfh as fh

pytestmark = pytest.mark.filterwarnings("ignore::graphfh.base.errors.TrustWarning")

N = 200
rng = np.random.default_rng(5)
P = rng.random((N, 2))
WAVE = 50 + np.sin(4 * P[:, 0]) + np.cos(3 * P[:, 1]) + 0.1 * rng.standard_normal(N)
QUICK = {"n_modes": 9, "filter": "sharp"}
LINE = "t.csv --target v --modes 9 --filter sharp"


def put(values, rows, value):
    values = values.copy()
    values[rows] = value
    return values


def write(v=WAVE, c=P[:, 0] ** 2):
    pd.DataFrame({"x": P[:, 0], "y": P[:, 1], "v": v, "c": c}).to_csv("t.csv", index=False)


@pytest.mark.parametrize(
    "fill", [-9999, -99.9, 999, -1, 0, 255, -32768, 9.97e36, -1.6375e30, 12345]
)
@pytest.mark.parametrize("rows", [[7], [7, 9]], ids=len)
def test_the_refusal_gives_the_value_its_count_and_its_first_row(fill, rows):
    with pytest.raises(fh.InputError, match=rf"^row 7: .* in {len(rows)} row") as refusal:
        fh.FHRegressor(**QUICK).fit(P, put(WAVE, rows, fill))
    assert float(re.search(r"--missing (\S+) ", str(refusal.value))[1]) == fill


def test_all_the_fill_values_are_named_even_if_most_rows_have_one():
    y = put(WAVE, slice(140), [-9999, -8888, 9.97e36, -9999] * 35)
    with pytest.raises(
        fh.InputError, match=r"--missing -9999 --missing -8888 --missing 9\.97e\+36"
    ):
        fh.FHRegressor(**QUICK).fit(P, y)


@pytest.mark.parametrize(
    ("y", "settings"),
    [
        (put(1000 * P[:, 0], 3, 999), {}),
        (put(WAVE, slice(40), 0), {}),
        (put(1e-17 * WAVE, slice(9), 3.5), {}),
        (put(WAVE, 3, 12345), {"likelihood": "lognormal"}),
        (put(WAVE, 3, -9999), {"likelihood": "robust"}),
    ],
    ids=["among the others", "often off", "a step", "skewed", "set aside"],
)
def test_a_value_that_may_be_a_measurement_or_does_no_harm_is_kept(y, settings):
    assert np.isfinite(fh.FHRegressor(**QUICK, **settings).fit(P, y).predict(P)).all()


def test_a_row_of_no_weight_may_hold_one():
    model = fh.FHRegressor(**QUICK).fit(P, put(WAVE, 3, -9999), put(np.ones(N), 3, 0))
    assert abs(model.predict(P) - WAVE).max() < 2


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, pd.DataFrame])
def test_one_among_a_graphs_features_is_refused_with_its_node(form):
    features = np.column_stack([put(np.arange(N) % 5, 3, 255), put(WAVE, [7, 9], -999)])
    with pytest.raises(fh.InputError, match=r"the node '7': the feature '.*1' has the value -999"):
        fh.Graph(nx.path_graph(N), features=form(features))


@pytest.mark.parametrize(
    "line",
    [
        f"fit {LINE}",
        f"fit {LINE} --checkpoint saved",
        f"fit {LINE} --method quadrature",
        "moments t.csv --like m.npz -o part.npz",
        "weights t.csv --target v --modes 3",
    ],
)
def test_each_command_names_the_line_and_its_advice_ends_the_refusal(graphfh, refusal, line):
    write()
    graphfh(f"fit {LINE} -o m.npz")
    write(put(WAVE, [10, 20], 9.969209968386869e36))
    message = refusal(line)
    assert message == refusal(line) and "t.csv, line 12: the target 'v'" in message
    assert graphfh(f"{line} {re.search('--missing [^ ]+', message)[0]}")["rows"] == N


def test_a_covariate_is_screened_in_a_fit_and_in_a_prediction(graphfh, refusal):
    write()
    graphfh(f"fit {LINE} --covariates c -o m.npz")
    write(c=put(P[:, 0] ** 2, 5, -999))
    for line in f"fit {LINE} --covariates c", "predict m.npz t.csv -o out.csv":
        assert "t.csv, line 7: the covariate 'c' has the value -999" in refusal(line)


def test_the_user_may_say_that_there_is_none(graphfh):
    write(put(WAVE, 3, 999))
    assert graphfh(f"fit {LINE} --missing ''")["targets"][0]["labelled_rows"] == N


@pytest.mark.parametrize("source", ["c", "f.npy"])
def test_features_on_the_command_line_are_screened_and_obey_missing(graphfh, refusal, source):
    features = put(P[:, 0] ** 2, 5, -999)
    np.save("f.npy", features)
    pd.DataFrame({"node": range(N), "v": WAVE, "c": features}).to_csv("t.csv", index=False)
    nx.write_edgelist(nx.path_graph(N), "e.txt", data=False)
    line = f"fit t.csv --graph e.txt --target v --features {source} --correction off"
    assert "the node '5': the feature" in refusal(line)
    assert graphfh(f"{line} --missing -999")["space"]["features"] == 2  # and one for its gaps


@pytest.mark.parametrize(
    ("value", "is_fill"),
    [(-(2**31), True), (1e10, True), (99_999_999, True), (-3.4e38, True), (2.3e13, False)],
)
def test_a_huge_covariate_is_a_fill_value_only_if_it_is_spelled_as_one(value, is_fill):
    X = np.c_[P, put(1e6 * rng.random(N), 4, value)]
    with pytest.raises(fh.InputError, match="row 4") if is_fill else nullcontext():
        assert fh.FHRegressor(covariates=[2], **QUICK).fit(X, WAVE).covariate_coef_.size == 1
