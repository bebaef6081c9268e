import numpy as np
import pandas as pd
import pytest
import series_sets
from numpy.testing import assert_allclose

pytestmark = pytest.mark.slow


def as_one_process(graphfh, mpirun, line):
    graphfh(f"{line} one.csv")
    mpirun(2, f"-m mpi_runner {line} two.csv")
    pd.testing.assert_frame_equal(pd.read_csv("two.csv"), pd.read_csv("one.csv"), atol=1e-6)
    return pd.read_csv("two.csv")


def test_ranks_share_the_patches_of_a_wide_table_and_the_order_of_its_dates(graphfh, mpirun):
    network = series_sets.generated(260, 40, seed=40, day=4)
    when = pd.date_range("2024-03-03", periods=40, freq="7h", name="when")  # the 13th comes last
    table = pd.DataFrame(np.where(network.seen, network.Y, np.nan).T, when).add_prefix("s")
    table.to_csv("wide.csv", date_format="%d/%m/%Y %H:%M")
    filter = "stations(shrink=0.6, pooling=1, noise=0.5, lag=1)"
    line = f"fit wide.csv --wide --time when --filter '{filter}' --fill --predictions"
    assert as_one_process(graphfh, mpirun, line).notna().all(axis=None)


def test_ranks_follow_the_platforms_as_one_process_does(graphfh, mpirun):
    table = pd.DataFrame(np.random.default_rng(0).random((300, 3)), columns=["x", "y", "t"])
    truth = np.sin(3 * table.x + 2 * table.t) + table.y
    table.assign(v=truth.mask(table.index % 5 == 0).round(2)).to_csv("long.csv", index=False)
    found = as_one_process(graphfh, mpirun, "fit long.csv --target v --time t --predictions")
    assert_allclose(found.prediction, truth, atol=0.15)


def test_ranks_fit_counts_with_a_covariate_and_give_means_by_time(graphfh, mpirun):
    rng, (station, t) = np.random.default_rng(0), np.divmod(np.arange(240), 30)
    table = pd.DataFrame(rng.random((8, 2))[station], columns=["x", "y"]).assign(
        t=t, z=rng.random(240)
    )
    table.assign(n=rng.poisson(40 * np.exp(np.sin(t / 4) + table.z))).to_csv(
        "counts.csv", index=False
    )
    line = "fit counts.csv --target n --time t --covariates z --likelihood poisson -o m.npz"
    as_one_process(graphfh, mpirun, f"{line} --predictions")
    assert len(as_one_process(graphfh, mpirun, "predict m.npz counts.csv --mean-by t -o")) == 30
