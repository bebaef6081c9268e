from functools import partial

import features
import network_sets
import numpy as np
import pytest

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")]


def test_the_words_of_cora_beat_a_graph_convolutional_network(real_data):
    W, F, y, parts = network_sets.cora_planetoid()
    train, test = parts["train"], parts["test"]
    chances = features.our_classes(W, F, train, y[train], test)
    assert np.mean(chances.argmax(axis=1) == y[test]) >= 0.82
    assert features.calibration_error(chances, y[test]) < 0.05


def test_chameleon_beats_the_forest_with_honest_error_bars(real_data):
    """With the field that tuning usually chooses there, which takes most of a fit's time."""
    field = {"filter": "matern(smoothness=3, alpha=1, kappa=0.1)", "laplacian": "degree2"}
    ours, splits = (
        partial(features.ours, **field, correction="trees"),
        features.real(["chameleon"], range(5)),
    )
    found, forest = (
        np.mean([features.scores(method, *split) for split in splits["chameleon"]], axis=0)
        for method in (ours, features.peers.forest)
    )
    error, _, _, _, _, cover, *fifths = found
    assert error < min(1.38, forest[0]) and 0.87 <= cover <= 0.93 and min(fifths) >= 0.83
