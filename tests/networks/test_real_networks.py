import features
import network_sets
import numpy as np
import pytest
import sets

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::graphfh.TrustWarning")]


def test_the_words_of_cora_beat_a_graph_convolutional_network(real_data):
    W, F, y, parts = network_sets.cora_planetoid()
    train, test = parts["train"], parts["test"]
    chances = features.our_classes(W, F, train, y[train], test)
    assert np.mean(chances.argmax(axis=1) == y[test]) >= 0.82
    assert features.calibration_error(chances, y[test]) < 0.05


def test_chameleon_beats_the_forest_with_honest_error_bars(real_data):
    W, _, y = sets.graph("chameleon")
    case = W, None, y, *sets.split(len(y), 0)
    error, _, _, _, _, cover, *fifths = features.scores(features.ours, *case)
    assert error < min(1.38, features.scores(features.peers.forest, *case)[0])
    assert 0.87 <= cover <= 0.93 and min(fifths) >= 0.83
