"""A filled table, read back by Arrow or by Python's csv, differs only in its gaps."""

import csv
import gzip
import io
from datetime import date
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

KINDS = [pa.float64(), pa.float32(), pa.int16(), pa.uint64(), pa.decimal128(9, 2), pa.string()]
WORDS = ["", "007", "=1+1", 'say "é"', "a,b;c", "two\nlines", "NA", " 1e3 ", "2024/03/05"]


def places(field):
    y, x = np.indices(field.shape).reshape(2, -1)
    return {"x": x, "y": y}


@pytest.mark.parametrize("seed", range(12))
def test_a_random_parquet_file_changes_only_in_its_gaps(survey, fill, seed):
    rng, field, gaps = survey(seed)
    size, gaps, kind = field.size, gaps.ravel(), KINDS[seed % len(KINDS)]
    others = {
        "id": pa.array(2**62 + np.arange(size)),
        "word": pa.array(rng.choice(WORDS, size), mask=rng.random(size) < 0.1),
        "level": pa.array(rng.choice(["b", "a"], size)).dictionary_encode(),
        "when": pa.array(rng.integers(2**60, size=size), pa.timestamp("ns", "Asia/Tokyo")),
        "day": pa.array([date(1066, 10, 14)] * size),
        "price": pa.array([Decimal("0.10")] * size),
        "track": pa.array([[np.nan, float(i)] for i in range(size)]),
        "raw": pa.array([rng.bytes(3) for _ in range(size)]),
    }
    cells = {**places(field), "v": pa.array(np.rint(900 * field.ravel()), mask=gaps).cast(kind)}
    cells |= {name: others[name] for name in rng.permutation(list(others))[:5].tolist()}
    codec = rng.choice(["zstd", "gzip", "snappy", "none"])
    table = pa.table(cells, metadata={"source": "sonar"})
    pq.write_table(table, "a.parquet", rng.integers(50, 500), compression=codec)
    before = pq.ParquetFile("a.parquet").metadata.row_group(0).column(0).compression
    old = pq.read_table("a.parquet")
    fill("a.parquet", "v", output := rng.choice(["a.parquet", "b.parquet"]))
    new = pq.read_table(output)
    assert new.column_names == old.column_names and new.schema.metadata == old.schema.metadata
    assert new.drop_columns("v").schema == old.drop_columns("v").schema
    assert repr(new.drop_columns("v").to_pydict()) == repr(old.drop_columns("v").to_pydict())
    assert new["v"].filter(~gaps).to_pylist() == old["v"].filter(~gaps).to_pylist()
    assert_allclose(new["v"].cast(pa.float64()).to_numpy() / 900, field.ravel(), atol=0.07)
    assert pq.ParquetFile(output).metadata.row_group(0).column(0).compression == before
    fill("a.parquet", "v", "b.csv")
    assert_allclose(pd.read_csv("b.csv").v / 900, field.ravel(), atol=0.07)


@pytest.mark.parametrize("seed", range(12))
def test_a_random_text_file_changes_only_in_its_gaps(survey, fill, seed):
    rng, field, gaps = survey(seed)
    gaps, separator = gaps.ravel(), rng.choice(list(",;\t"))
    suffix = (".tsv" if separator == "\t" else ".csv") + rng.choice(["", ".gz"])
    spelled = [rng.choice(["{:.4f}", "{:.5e}", " {!r}"]).format(v) for v in field.ravel().tolist()]
    values = np.where(gaps, rng.choice(["", "NA", "?", "-9999"], field.size), spelled)
    columns = {"word": rng.choice(WORDS, field.size), **places(field), "v": values}
    style = {
        "delimiter": separator,
        "quoting": rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]).item(),
    }
    writer = csv.writer(text := io.StringIO(), lineterminator=rng.choice(["\n", "\r\n"]), **style)
    writer.writerows([columns, *zip(*columns.values(), strict=True)])
    opener = gzip.open if suffix.endswith("gz") else open

    def rows(path):
        with opener(path, "rt", encoding="utf-8", newline="") as file:
            return np.array(list(csv.reader(file, delimiter=separator)), object)

    with opener(f"a{suffix}", "wb") as file:
        file.write(text.getvalue().encode())
    old = rows(f"a{suffix}")
    fill(f"a{suffix}", "v", output := rng.choice(["a", "b"]) + suffix, "--missing -9999")
    new = rows(output)
    assert_allclose(new[1:, -1].astype(float), field.ravel(), atol=0.07)
    new[1:, -1][gaps] = old[1:, -1][gaps]
    assert new.tolist() == old.tolist()


def test_fills_of_small_counts_keep_their_mean(survey, fill):
    rng, field, gaps = survey(0)
    counts = pd.Series(rng.poisson(0.25, field.size), dtype="Int8").mask(gaps.ravel())
    pd.DataFrame({**places(field), "v": counts}).to_parquet("a.parquet")
    fill("a.parquet", "v", "a.parquet")
    filled = pd.read_parquet("a.parquet").v
    assert filled[gaps.ravel()].mean() == pytest.approx(counts.mean(), rel=0.2)
    assert filled[~gaps.ravel()].tolist() == counts.dropna().tolist()


@pytest.mark.parametrize(
    "cells", [pd.Categorical([10, 80, 50]), pd.array([False, True, False], "boolean")], ids=type
)
def test_categories_of_numbers_and_booleans_are_filled_with_their_own_values(survey, fill, cells):
    _, field, gaps = survey(4)
    truth = pd.Series(cells[np.digitize(field.ravel(), [0.6, 0.75])])
    pd.DataFrame({**places(field), "v": truth.mask(gaps.ravel())}).to_parquet("a.parquet")
    fill("a.parquet", "v", "a.parquet")
    filled = pd.read_parquet("a.parquet").v
    assert set(filled) == set(cells) and np.mean(list(filled) == np.array(list(truth))) > 0.9


def test_a_file_with_no_gap_stays_as_it_is(survey, fill):
    _, field, _ = survey(1)
    table = pd.DataFrame({**places(field), "v": np.rint(99 * field.ravel()).astype(int)})
    table.to_parquet("a.parquet")
    table.to_csv("a.csv")
    text = Path("a.csv").read_bytes()
    for name in "a.parquet", "a.csv":
        fill(name, "v", name)
    pd.testing.assert_frame_equal(pd.read_parquet("a.parquet"), table)
    assert Path("a.csv").read_bytes() == text
