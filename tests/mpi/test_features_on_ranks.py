import network_sets as made
import numpy as np
import pandas as pd
import pytest
from scipy import sparse


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "correction"),
    [
        ("y --covariates w0 --features w1,w2,kind --correction trees", "trees"),
        ("y --covariates w0 --features w1,w2,kind", "bends"),
        ("side --features w*", "trees"),
    ],
)
def test_three_ranks_give_the_corrected_fit_of_one_process(graphfh, mpirun, target, correction):
    rng = np.random.default_rng(0)
    W, F, y = made.curved(400, rng)
    pd.DataFrame(np.transpose(sparse.triu(W).nonzero())).to_csv(
        "edges.csv", index=False, header=["source", "target"]
    )
    table = pd.DataFrame(F.round(4)).add_prefix("w").assign(kind=rng.choice(["a", "b", None], 400))
    labels = pd.DataFrame({"y": y, "side": np.where(y > np.median(y), "high", "low")})
    table.join(labels[:300]).to_csv("nodes.csv", index_label="node")
    line = f"fit nodes.csv --graph edges.csv --target {target} --predictions"
    (report,) = graphfh(f"{line} one.csv")["targets"]
    mpirun(3, f"-m mpi_runner {line} three.csv")
    assert correction in report["settings"]["correction"] and report["features"]["used"]
    pd.testing.assert_frame_equal(pd.read_csv("one.csv"), pd.read_csv("three.csv"), atol=1e-7)
