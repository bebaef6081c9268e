import json

import numpy as np
import pandas as pd
import pytest

import graphfh as fh

X = 2 * np.pi * np.arange(40) / 40
Y = np.column_stack([np.full(40, np.nan), 2 + np.sin(X), np.full(40, np.nan), 2 + np.cos(X)])


@pytest.mark.parametrize(
    "settings",
    [{}, {"method": "quadrature"}, {"n_shards": 2}, {"likelihood": "poisson"}],
)
def test_a_target_with_no_labels_is_left_empty_and_the_others_are_fitted(settings, tmp_path):
    model = fh.FHRegressor(fh.Torus(1), filter="flattop", degree=2, **settings)
    expected = model.fit(X, Y[:, 1::2]).predict(X, return_std=True)
    with pytest.warns(fh.TrustWarning, match=r"y\[[02]\]: no row has a label"):
        fh.save(model.fit(X, Y), tmp_path / "model.npz")
    found = np.array(fh.load(tmp_path / "model.npz").predict(X, return_std=True))
    assert np.isnan(found[..., ::2]).all() and found[..., 1::2] == pytest.approx(np.array(expected))
    assert np.isnan(model.integral()).tolist() == [[True, False] * 2] * 2
    assert np.isnan(model.sample_y(X[:1])).ravel().tolist() == [True, False] * 2
    json.dumps(model.report_, allow_nan=False)


def test_targets_that_are_all_empty_are_refused():
    with pytest.raises(fh.InputError, match="no labelled rows"):
        fh.FHRegressor(fh.Torus(1)).fit(X, Y[:, ::2])


def test_the_command_writes_empty_cells_for_it(graphfh):
    pd.read_csv("sensors.csv").assign(flow=np.nan).to_csv("t.csv", index=False)
    line = "fit t.csv --graph roads.csv --target flow,speed --filter matern"
    report, out = graphfh(f"{line} --predictions out.csv"), pd.read_csv("out.csv")
    assert report["warnings"][0].startswith("flow: no row has a label")
    assert out.flow_prediction.isna().all() and out.speed_prediction.notna().all()
