"""`graphfh-mpi embed`."""

import pandas as pd
import pytest

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "line",
    [
        "terrain.csv --landmarks 500 --independent --plot out.png --color height",
        "--graph roads.csv",
    ],
)
def test_three_ranks_write_the_table_of_one_process(graphfh, mpirun, line):
    graphfh(f"embed {line} -o one.csv")
    mpirun(3, f"-m mpi_runner embed {line} -o three.csv")
    pd.testing.assert_frame_equal(pd.read_csv("three.csv"), pd.read_csv("one.csv"), atol=1e-8)
