import json

import numpy as np
import pandas as pd
import pytest


@pytest.mark.slow
def test_three_ranks_name_the_same_far_values_and_slips_as_one_process(graphfh, mpirun):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((300, 2)), columns=["x", "y"])
    for name in ("filled", "slipped", "far"):
        table[name] = 1 + 99 * table.x**2 + 0.3 * rng.standard_normal(300)
    table.loc[::70, "filled"] = -1234
    table.loc[row := abs(table.slipped[200:] - 6).idxmin(), "slipped"] *= 10
    table.loc[150, "far"] = 900
    table.round(3).to_csv("t.csv", index=False)
    line = "fit t.csv --target filled,slipped,far --filter matern"
    filled, slipped, far = graphfh(line)["warnings"]
    assert "in 5 rows (t.csv, line 2; t.csv, line 72; t.csv, line 142; ...)" in filled
    assert f"t.csv, line {row + 2} has" in slipped and "(t.csv, line 152)" in far
    report = json.loads(mpirun(3, f"-m mpi_runner {line} --json").stdout)
    assert report["warnings"] == [filled, slipped, far]
    table.loc[[120, 290], "filled"] = -9999
    table.round(3).to_csv("t.csv", index=False)
    refusal = mpirun(3, f"-m mpi_runner {line}", status=1).stderr
    assert refusal.count("t.csv, line 122: the target 'filled' has the value -9999 in 2 rows") == 1
