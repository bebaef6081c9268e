"""On several ranks too, no input is lost and the tables come out whole."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("examples")]

FIT = "-m mpi_runner fit --target t --space cube --bounds 0,9 --degree 2 --filter sharp --json"
X, Y = np.arange(72) % 8, np.arange(72) // 8
FULL = pd.DataFrame({"x": X, "y": Y, "t": 10 + 3.0 * X + Y})
HOLED = FULL.assign(t=FULL.t.mask(FULL.index % 10 == 3))


@pytest.mark.parametrize(
    "line",
    [
        "p{rank}.csv -o p1.csv",
        "p{rank}.csv --predictions p2.csv --fill",
        "p{rank}.csv --predictions p3.csv",
        "p0.csv --predictions p{rank}.csv --fill",
    ],
)
def test_no_output_replaces_any_ranks_input(mpirun, line):
    for rank in range(4):
        HOLED.to_csv(f"p{rank}.csv", index=False)
    assert "is also an input" in mpirun(3, f"{FIT} {line}", status=1).stderr
    assert all(pd.read_csv(f"p{rank}.csv").equals(HOLED) for rank in range(4))


def test_a_part_that_no_rank_reads_is_named_and_each_part_keeps_its_index(mpirun):
    table = HOLED.set_axis(pd.RangeIndex(100, 172, name="station"))
    for rank in range(4):
        table[18 * rank : 18 * rank + 18].to_parquet(f"p{rank}.parquet")
    done = mpirun(3, f"{FIT} p{{rank}}.parquet --predictions out{{rank}}.parquet")
    assert "not read: 'p3.parquet'" in json.loads(done.stdout)["warnings"][-1]
    pd.testing.assert_frame_equal(pd.read_parquet("out1.parquet")[[*"xyt"]], table[18:36])


def test_parquet_filled_in_place_keeps_its_index_and_schema(mpirun):
    index = pd.RangeIndex(100, 172, name="station")
    HOLED.astype({"t": "Float32"}).set_axis(index).to_parquet("a.parquet", row_group_size=40)
    schema = pq.read_schema("a.parquet")
    mpirun(3, f"{FIT} a.parquet --predictions a.parquet --fill")
    assert pq.read_schema("a.parquet").equals(schema, check_metadata=True)
    expected = FULL.astype({"t": "Float32"}).set_axis(index)
    pd.testing.assert_frame_equal(pd.read_parquet("a.parquet"), expected)


def test_text_filled_in_place_keeps_its_encoding_and_classes_that_one_rank_meets(mpirun):
    def content(gap):
        kinds = np.where(Y < 2, "NA", np.where(Y < 7, "None", "é"))
        lines = [f"{x};{y};{kind}" for x, y, kind in zip(X, Y, kinds, strict=True)]
        return "\r\n".join(["Title", "x;y;t", *lines, f"3;8;{gap}", ""]).encode("cp1252")

    Path("a.csv").write_bytes(content(""))
    mpirun(3, f"{FIT} a.csv --predictions a.csv --fill")
    assert Path("a.csv").read_bytes() == content("é")


def test_partitions_whose_types_differ_give_one_table(mpirun):
    for y, part in HOLED.groupby("y"):
        Path(f"in/y={y}").mkdir(parents=True)
        part[["x", "t"]].assign(t=part.t if y else None).to_parquet(f"in/y={y}/part.parquet")
    mpirun(3, f"{FIT} in --predictions out.parquet")
    written = pd.read_parquet("out.parquet")
    assert written.y.tolist() == Y.tolist()
    np.testing.assert_allclose(written.prediction, FULL.t)


def test_the_levels_of_a_covariate_are_gathered_from_all_ranks(mpirun):
    soil = np.where(X % 3, "clay", np.where(Y < 7, "loam", "sand"))
    HOLED.assign(soil=soil, t=HOLED.t + 5 * (soil == "sand")).to_csv("a.csv", index=False)
    (target,) = json.loads(mpirun(3, f"{FIT} a.csv --covariates soil").stdout)["targets"]
    found = {term["name"]: term["coefficient"] for term in target["covariates"]}
    assert found == pytest.approx({"soil=loam": 0, "soil=sand": 5}, abs=1e-8)


@pytest.mark.parametrize("output", ["out.csv.gz", "out.parquet"])
def test_ranks_with_and_without_gaps_fill_many_files_into_one(mpirun, output):
    FULL[:40].astype({"t": int}).to_parquet("a.parquet", row_group_size=20)
    HOLED[40:].astype({"t": "Int64"}).to_parquet("b.parquet", index=False)
    mpirun(4, f"{FIT} a.parquet b.parquet --predictions {output} --fill")
    filled = pd.read_csv(output) if "csv" in output else pd.read_parquet(output)
    np.testing.assert_allclose(filled[[*"xyt"]], FULL)


def test_a_rank_with_no_rows_keeps_step_with_one_that_has_more_than_the_landmarks(graphfh, mpirun):
    rng = np.random.default_rng(0)
    x, y = rng.random((2, 170_000))
    table = pd.DataFrame({"x": x, "y": y, "t": np.sin(5 * x) + y + rng.normal(0, 0.1, len(x))})
    table.to_parquet("one_group.parquet")
    line = "fit one_group.parquet --target t"
    on_ranks = json.loads(mpirun(2, f"-m mpi_runner {line} --json").stdout)
    assert on_ranks["targets"][0]["settings"] == graphfh(line)["targets"][0]["settings"]
