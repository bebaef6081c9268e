import json

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.slow
FILTER = "--filter 'matern(smoothness=2, kappa=0)' --laplacian volume"


@pytest.fixture
def survey(examples):
    """Sorted, so that the ranks see different levels and regions."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((300, 2)), columns=["x", "y"]).sort_values("x")
    table["wet"], table["soil"] = table.y > 0.7, np.repeat(["sand", "clay", "peat"], 100)
    rate = np.exp(np.sin(4 * table.x) + table.wet)
    table["count"] = rng.poisson(rate)
    table["zinc"] = rate * rng.lognormal(0, 0.2, 300) + 50 * (np.arange(300) % 40 == 0)
    table["trials"] = table["count"] + rng.integers(1, 9, 300)
    table["catch"] = rng.gamma(rng.poisson(rate / 2), 2)
    table["wind"] = rng.normal(400 * table.x, 9) % 360
    table["lead"] = [f"{value:.3f}" if value > 1 else "<1" for value in table.zinc.clip(upper=9)]
    table.round(4).to_csv("t.csv", index=False)


@pytest.mark.parametrize(
    "target",
    [
        "zinc --likelihood robust",
        "count --exposure trials",
        "catch --likelihood tweedie --above 1",
        "wind --likelihood circular",
        "lead --likelihood lognormal",
    ],
)
def test_three_ranks_reweight_as_one_process_does(graphfh, mpirun, survey, target):
    line = f"fit t.csv --target {target} --covariates wet,soil {FILTER} --interval 0.9"
    alone = graphfh(f"{line} --predictions one.csv")["targets"][0]
    done = mpirun(3, f"-m mpi_runner {line} --predictions three.csv --json")
    (together,) = json.loads(done.stdout)["targets"]
    assert together["settings"] == alone["settings"]
    assert [term["name"] for term in together["covariates"]] == [
        "wet=true",
        "soil=peat",
        "soil=sand",
    ]
    pd.testing.assert_frame_equal(pd.read_csv("three.csv"), pd.read_csv("one.csv"), rtol=1e-6)


def test_three_ranks_draw_and_average_as_one_process_does(graphfh, mpirun, survey):
    line = f"fit t.csv --target zinc --likelihood lognormal --covariates wet {FILTER} -o m.npz"
    mpirun(3, f"-m mpi_runner {line}")
    for option in ("--samples 2", "--mean-by soil"):
        graphfh(f"predict m.npz t.csv {option} -o one.csv")
        mpirun(3, f"-m mpi_runner predict m.npz t.csv {option} -o three.csv")
        pd.testing.assert_frame_equal(pd.read_csv("three.csv"), pd.read_csv("one.csv"), rtol=1e-6)
