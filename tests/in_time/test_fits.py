import networkx as nx
import numpy as np
import pandas as pd
import pytest
import series
import series_sets
import sets
from gaps import rms
from numpy.testing import assert_allclose

import graphfh as fh
from graphfh.fitting import stations

FIXED = "stations(cycles=24, shrink=0.6, pooling=1, noise=0.5, lag=1)"
SMALL = series_sets.generated(12, 96, seed=20, day=12)
X, Y = SMALL.rows(SMALL.seen), SMALL.Y[SMALL.seen]


def fitted(X=X, y=Y, space=None, filter=FIXED, **more):
    return fh.FHRegressor(space, time=-1, filter=filter, **more).fit(X, y)


@pytest.fixture(scope="module")
def tuned():
    network = series_sets.generated(30, 360, seed=21)
    return network, network.fit(filter="stations(pooling=1, noise=0.5, lag=1)")


def beats_the_peers_with_honest_intervals(network, model, most=0.95):
    peers = np.nanmin(
        [series.of_peer(network, peer)[:, 0] for peer in series_sets.PEERS.values()], 0
    )
    for cells, peer in zip(network.gaps.values(), peers, strict=True):
        error, _, cover = series.scores(*model.predict(network.rows(cells), True), network.Y[cells])
        is_few = cells.all(axis=1).any()  # unseen stations, whose errors are a handful of levels
        assert error < 1.02 * peer and 0.8 < cover < (0.99 if is_few else most)


def test_each_kind_of_gap_is_filled_better_than_by_any_simple_method(tuned):
    beats_the_peers_with_honest_intervals(*tuned)
    assert tuned[1].report_["targets"][0]["time"]["cycles"] == [24]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"clock": "uneven"}, {"clock": "own", "count": 200}, {"on_graph": True, "more": "regions"}],
    ids=str,
)
def test_so_are_other_networks(options):
    network = series_sets.generated(**{"count": 400, "seed": 22} | options)
    # Intervals are cautious where each station reads by its own clock.
    most = 0.98 if options.get("clock") == "own" else 0.95
    beats_the_peers_with_honest_intervals(network, network.fit(), most)


def test_error_bars_tell_a_single_reading_from_an_outage_and_an_unseen_station(tuned):
    network, model = tuned
    single, outage, unseen = (
        model.predict(network.rows(c), True)[1] for c in network.gaps.values()
    )
    assert 1.15 * single.mean() < outage.mean() < unseen.mean() / 1.05


def test_beyond_the_last_time_the_fit_fades_to_the_cycle_with_a_widening_std(tuned):
    network, model = tuned
    station = network.seen.sum(axis=1).argmax()
    times = np.r_[359 + np.array([0, 1, 3, 10, 30]), 2400 + np.arange(48)]
    mean, std = model.predict(np.c_[np.tile(network.places[station], (53, 1)), times], True)
    assert (np.diff(std[:6]) > 0).all() and std[-1] > 2 * std[0]
    assert_allclose(mean[5:29], mean[29:], atol=1e-9)
    assert abs(mean[5:].mean() - network.Y[station].mean()) < 0.2
    assert np.corrcoef(mean[5:29], network.Y[station].reshape(-1, 24).mean(axis=0))[0, 1] > 0.95


def test_settings_refit_and_a_file_keeps_the_model_whatever_the_rows_order(tuned, tmp_path):
    network, model = tuned
    rows, asked = network.rows(network.seen), network.rows(~network.seen) + np.array([0, 0, 0.3])
    order = np.random.default_rng(0).permutation(len(rows))
    again = fitted(rows[order], network.Y[network.seen][order], network.space, **model.settings_)
    fh.save(again, tmp_path / "m.npz")
    assert again.validation_curve_ == []
    assert_allclose(fh.load(tmp_path / "m.npz").predict(asked, True), model.predict(asked, True))


def test_units_and_origins_of_time_and_of_values_do_not_matter():
    other = X * [1, 1, 3600] + [0, 0, 1.7e9]
    mean, std = fitted(other, 1e4 * Y - 3, filter=FIXED.replace("24", "86400")).predict(other, True)
    assert_allclose([(mean + 3) / 1e4, std / 1e4], fitted().predict(X, True), rtol=1e-4)


def test_a_wide_table_gives_the_fit_of_the_long_one():
    names, graph = list("abcdefghijkl"), nx.path_graph("abcdefghijkl")
    when = pd.date_range("2024-03-30", periods=96, freq="h", tz="Europe/Paris", name="when")
    wide = pd.DataFrame(np.where(SMALL.seen, SMALL.Y, np.nan).T, when, names)
    long = wide.reset_index().melt("when", var_name="station")[["station", "when", "value"]]
    known, filter = long.dropna(), FIXED.replace("24", "1")
    expected = fitted(known.iloc[:, :2], known.value, fh.Graph(graph), filter)
    found = fitted(when.to_frame(), wide[names[::-1]], fh.Graph(graph), filter).predict(when)
    assert_allclose(found[:, ::-1].T.ravel(), expected.predict(long.iloc[:, :2]))


@pytest.mark.slow
def test_patches_fill_as_well_as_one_fit_of_all_the_stations(monkeypatch):
    network = series_sets.generated(70, 48, seed=23, day=8)
    rows, truth = network.rows(~network.seen), network.Y[~network.seen]
    whole = rms(network.fit(filter=FIXED).predict(rows) - truth)
    monkeypatch.setattr(stations, "_PATCH", 40)
    model = network.fit(filter=FIXED)
    assert len(model.posterior_.targets[0].in_time.patches) == 3
    assert rms(model.predict(rows) - truth) < 1.05 * whole


def test_on_a_mesh_unseen_vertices_follow_their_neighbours():
    (vertices, faces), times = sets.icosphere(1), np.arange(30)
    truth = np.outer(np.sin(times / 3), vertices[:, 0]) + vertices[:, 2]
    y = np.where(np.arange(len(vertices)) % 4, truth, np.nan)
    wide = pd.DataFrame(y, columns=map(str, range(len(vertices))))
    model = fitted(times, wide, fh.Mesh(vertices, faces), FIXED.replace("24", "none"))
    assert rms((model.predict(times) - truth)[np.isnan(y)]) < 0.15 * truth.std()


def test_a_reading_of_little_weight_counts_for_little():
    y, weights = (
        np.where(np.arange(len(Y)) % 40, Y, Y + 3),
        np.where(np.arange(len(Y)) % 40, 1, 1e-4),
    )
    model = fh.FHRegressor(time=-1, filter=FIXED).fit(X, y, sample_weight=weights)
    assert rms(model.predict(X[::40]) - Y[::40]) < 0.8


def test_lognormal_intervals_are_those_of_the_logarithms():
    found = fitted(y=np.exp(Y), likelihood="lognormal").predict_interval(X)
    assert_allclose(np.log(found), fitted().predict_interval(X), rtol=1e-6)


@pytest.mark.slow
def test_a_classifier_follows_its_classes_through_time():
    model = fh.FHClassifier(time=-1, filter=FIXED).fit(X, np.median(Y) < Y)
    cells = SMALL.gaps["single readings"]
    assert model.score(SMALL.rows(cells), SMALL.Y[cells] > np.median(Y)) > 0.8
    assert model.settings_ == {"filter": FIXED.replace("24,", "24, trend=0,")}


def test_a_fill_value_is_refused():
    with pytest.raises(fh.InputError, match="-9999 in 7 rows"):
        fitted(y=np.r_[[-9999] * 7, Y[7:]])


def drifters(count, seed=0):
    """Random walks across the date line, through a travelling wave with a daily cycle."""
    rng, days = np.random.default_rng(seed), np.arange(40) / 4
    start = rng.uniform([170, -10], [190, 10], (count, 1, 2))
    lon, lat = (start + np.cumsum(rng.normal(0, 0.4, (count, 40, 2)), axis=1)).reshape(-1, 2).T
    t = np.tile(days, count) + rng.uniform(0, 0.25, len(lon))
    y = np.sin(lon / 4 - t / 2) * np.cos(lat / 6) + 0.5 * np.sin(2 * np.pi * t)
    when = np.datetime64("2024-01-01") + (t * 86_400).astype("m8[s]")
    X = pd.DataFrame({"lon": (lon + 180) % 360 - 180, "lat": lat, "when": when})
    return X, y + 0.1 * rng.standard_normal(len(y))


@pytest.mark.slow
def test_moving_platforms_are_followed_across_the_date_line(tmp_path):
    X, y = drifters(40)
    train = np.arange(len(y)) >= 200  # all but five tracks
    model = fh.FHRegressor(fh.Sphere(), time="when").fit(X[train], y[train])
    error, _, cover = series.scores(*model.predict(X[~train], True), y[~train])
    assert error < y.std() / 3 and 0.8 < cover < 0.98
    time = model.report_["targets"][0]["time"]
    assert (time["model"], time["cycles"]) == ("platforms", [1])
    again = fitted(X[train][::-1], y[train][::-1], fh.Sphere(), **model.settings_)
    fh.save(again, tmp_path / "m.npz")
    assert_allclose(fh.load(tmp_path / "m.npz").predict(X, True), model.predict(X, True), atol=1e-8)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: fitted(covariates=[2]), "finds its own trend"),
        (lambda: fitted(n_modes=5), "no number of modes"),
        (lambda: fitted(n_shards=2), "no shards"),
        (lambda: fitted(laplacian="filled"), "laplacian is one of volume"),
        (lambda: fitted(filter="auto(trend=2)"), "trend must be 1 or 0"),
        (lambda: fitted(correction="trees"), "no trees"),
        (lambda: fitted(filter="matern"), "auto, stations or platforms"),
        (lambda: fitted(filter="stations(shrink=2)"), "shrink must be a number above 0, up to 1"),
        (lambda: fitted(filter="platforms(range=1)"), "range takes 3 numbers"),
        (lambda: fitted(X * [1, 1, 0]), "at 1 time"),
        (lambda: fitted(np.where(np.arange(len(X))[:, None] == 4, [0, 0, np.nan], X)), "row 4"),
        (lambda: fitted(X[:, 2], Y, fh.Sphere()), "a row for each reading"),
        (lambda: fh.FHRegressor(time="t").fit(X, Y), "'t' is no column"),
    ],
)
def test_what_a_fit_with_a_time_cannot_do_is_refused(call, words):
    with pytest.raises(fh.InputError, match=words):
        call()


@pytest.mark.parametrize("name", ["gradient", "bands", "laplacian_at"])
def test_methods_that_need_a_basis_refuse(tuned, name):
    with pytest.raises(fh.InputError, match=r"with (a|no) time"):
        getattr(tuned[1], name)(X)


@pytest.mark.slow
def test_molene_is_filled_to_its_published_figures(real_data):
    error, _, cover = series.ours(series_sets.real("molene"))[0].T
    assert (error < [0.48, 0.70, 1.20]).all() and (cover > 0.85).all() and (cover[:2] < 0.95).all()
