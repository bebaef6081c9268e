import json
import sys
from pathlib import Path

import pytest

from graphfh.base.machine import core_count


@pytest.fixture
def on_ranks(mpirun, monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2])
    # mpi4py's runner aborts the job if a rank's own check fails.
    return lambda ranks, name: json.loads(
        mpirun(ranks, f"-m mpi4py -m tests.mpi.on_ranks {name}").stdout
    )


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, *(pytest.param(n, marks=pytest.mark.slow) for n in (3, 8))])
def test_any_number_of_ranks_and_any_split_give_the_one_process_fit(on_ranks, ranks):
    found = on_ranks(ranks, "distances")
    assert len(found) > (30 if ranks < 4 else 18)
    assert {case: gap for case, gap in found.items() if not gap < 1e-9} == {}


@pytest.mark.slow
def test_ranks_tune_on_a_sketch_and_choose_as_one_process_does(on_ranks):
    assert on_ranks(3, "sketched") < 1e-9


@pytest.mark.slow
def test_four_ranks_reproduce_the_papers_four_grids(on_ranks):
    truth = {"2": 4.800783e-2, "5": 1.505353e-2, "10": 3.387445e-4, "20": 1.620612e-6}
    assert on_ranks(4, "four_grids") == pytest.approx(truth, rel=1e-5)


@pytest.mark.slow
def test_when_one_rank_fails_every_rank_raises(on_ranks):
    raised = on_ranks(3, "failures")
    for case, message in [
        ("row", "row 2: unknown node 999"),
        ("settings", "differ in n_modes: rank 0 has 5 and rank 2 has 6"),
        ("space", "differ in space"),
        ("columns", "differ in the columns of X"),
        ("exception", "a fault in the user's code"),
        ("solve", "laplacian must be one of"),
    ]:
        assert len(raised[case]) == 3 and all(message in each for each in raised[case]), raised[
            case
        ]
    assert raised["row"][0].startswith("InputError: rank 2: ")


@pytest.mark.slow
def test_ranks_agree_on_a_frames_columns_levels_and_masks(on_ranks):
    assert on_ranks(3, "frames") < 1e-7


@pytest.mark.slow
def test_sub_communicators_on_one_host_share_its_cores(on_ranks):
    assert on_ranks(3, "threads") == [2, 2, 2]


@pytest.mark.slow
@pytest.mark.skipif(
    core_count() < 2 or sys.platform != "linux", reason="it binds two ranks to a core each"
)
def test_waiting_ranks_lend_their_cores_and_memory_and_get_them_back(on_ranks):
    found = on_ranks(2, "host")
    assert found == {"before": [[1, 0.5]] * 2, "alone": [2, 1.0], "after": [[1, 0.5, 1]] * 2}


@pytest.mark.slow
def test_a_gather_too_large_for_one_message_travels_in_pieces(on_ranks):
    assert on_ranks(3, "gathered") == [[3, True]] * 3
