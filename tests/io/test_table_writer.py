import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from graphfh import InputError
from graphfh.io import open_table
from graphfh.io.tables.writer import join_tables, write_table


def rewrite(paths, out, added, fill=None):
    with write_table(out, *map(open_table, paths)) as writer:
        for path in paths:
            for block in open_table(path).blocks():
                writer.write(block, added, fill)
    return out


def test_input_cells_come_out_as_they_went_in(file, tmp_path):
    path = file('id,v\n007,1.50\n"a,""b""", NA\n=1+1,1e3\n')
    out = rewrite([path], tmp_path / "out.csv", {"p": np.array([0.1 + 0.2, np.nan, -2])})
    assert out.read_text() == (
        'id,v,p\n007,1.50,0.30000000000000004\n"a,""b""", NA,\n=1+1,1e3,-2\n'
    )


def test_a_decimal_comma_is_kept_and_only_missing_cells_are_filled(file, tmp_path):
    path = file("id\tv\na\t1,50\nb\tNA\n")
    values = np.array([1.234, 2.5])
    out = rewrite([path], tmp_path / "out.csv", {"p": values}, {"V": np.array([np.nan, 2.5])})
    assert out.read_text() == "id;v;p\na;1,50;1,234\nb;2,5;2,5\n"
    assert (
        rewrite([path], out, {}, {"v": np.array([np.nan, 7.5])}).read_text()
        == "id;v\na;1,50\nb;7,5\n"
    )


def test_text_that_we_add_cannot_become_a_formula(tmp_path):
    with write_table(out := tmp_path / "out.csv") as writer:
        writer.write(None, {"@p": np.array(["=A1", "-1", "+x", "a,b"], object)})
    assert out.read_text() == "'@p\n'=A1\n-1\n'+x\n\"a,b\"\n"


def test_further_files_are_matched_by_name(file, tmp_path):
    paths = [file("a,b\n1,2\n", "1.csv"), file("B,a\n4,3\n", "2.csv")]
    assert rewrite(paths, tmp_path / "out.csv", {}).read_text() == "a,b\n1,2\n3,4\n"
    with pytest.raises(InputError, match="column 'c' that"):
        rewrite([paths[0], file("a,b,c\n1,2,3\n")], tmp_path / "out.csv", {})


def test_a_clash_of_names_is_refused_and_nothing_is_written(file, tmp_path):
    with pytest.raises(InputError, match="already has a column 'std'"):
        rewrite([path := file("a,std\n1,2\n")], tmp_path / "out.csv", {"std": np.ones(1)})
    assert list(tmp_path.iterdir()) == [path]


def test_parquet_keeps_its_types_but_for_whole_numbers_that_are_filled(tmp_path):
    pq.write_table(pa.table({"id": [2**60, 1], "v": [3, None]}), path := tmp_path / "in.parquet")
    added, fill = {"p": np.array([np.nan, 1])}, {"v": np.array([np.nan, 6.7])}
    written = pq.read_table(rewrite([path], tmp_path / "out.parquet", added, fill))
    assert written.to_pydict() == {"id": [2**60, 1], "v": [3, 6.7], "p": [None, 1]}


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".csv.gz", ".parquet"])
def test_joined_parts_hold_every_row_in_order_and_every_digit(file, tmp_path, suffix):
    values = np.random.default_rng(0).normal(size=40) * 10.0 ** np.arange(-20, 20)
    table = open_table(file("i,t\n" + "".join(f"{i},a b\n" for i in range(40))))
    shares = [[], *([piece] for piece in table.pieces(100)), []]
    parts = [tmp_path / f"part{i}{suffix}" for i in range(len(shares))]
    for part, pieces in zip(parts, shares, strict=True):
        with write_table(part, table, header=part == parts[0]) as writer:
            writer.write(table.empty_block(), {"p": np.empty(0)})
            for block in (block for piece in pieces for block in table.blocks(piece)):
                writer.write(block, {"p": values[block.numbers("i").astype(int)]})
    assert open_table(parts[0]).columns == ["i", "t", "p"]
    join_tables(parts, out := tmp_path / f"out{suffix}")
    assert_array_equal(np.hstack([b.numbers("p") for b in open_table(out).blocks()]), values)
