import gzip
import pickle

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from graphfh import InputError
from graphfh.io import open_table

CLEAN = "node,x,value\n007,1.5,-2.25\nNA,2.5,\nZoë Li,0.125,1234.5\n#4,4,8\n"
BODY = CLEAN.partition("\n")[2]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
RESAVED = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN[:-1],
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "decimal comma": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u00a0234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "sep line": "sep=;\n" + GERMAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "title": "Survey of 2020\n\n" + CLEAN,
    "padded title": "Survey,,\n,,\n" + CLEAN,
    "groups of columns": ",Measured,\n" + CLEAN,
    "comments": '# made, by, "me\n#tight\n' + CLEAN + '# the, "end\n',
    "commented header": "# " + CLEAN,
    "units": "node,x,value\n,m,°C\n" + BODY,
    "no units": "node,x,value\n,-,-\n" + BODY,
    "empty rows": CLEAN.replace("\nNA", "\n\n  \n,,\nNA") + ",,\n\n",
    "names in another case": "Node , X,VALUE\n" + BODY,
    "spaces": CLEAN.replace(",", ", "),
    "quotes": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "padded quotes": "".join('"' + s.replace(",", '", "') + '"\n' for s in CLEAN.splitlines()),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator in data": "node,x,value\n" + BODY.replace("\n", ",\n"),
    "whitespace": ' node  x value\n007\t1.5 -2.25\nNA 2.5 NA \n"Zoë Li" .125 1234.5\n#4 4 8\n',
    "typography": CLEAN.replace("-", "−").replace("ë", "e\u0308").replace(",8", ",８"),
}


def column(table, name, kind="numbers", size=None):
    pieces = table.pieces(size) if size else [None]
    blocks = [block for piece in pieces for block in table.blocks(piece, [name])]
    return np.concatenate([[], *(getattr(block, kind)(name) for block in blocks)])


@pytest.mark.parametrize("size", [None, 1, 25])
@pytest.mark.parametrize("form", RESAVED)
def test_a_resaved_table_reads_as_its_clean_twin_however_it_is_cut(file, form, size):
    table = pickle.loads(pickle.dumps(open_table(file(RESAVED[form]))))
    assert column(table, "node", "text", size).tolist() == ["007", "NA", "Zoë Li", "#4"]
    assert_array_equal(column(table, "x", size=size), [1.5, 2.5, 0.125, 4])
    assert_array_equal(column(table, "value", size=size), [-2.25, np.nan, 1234.5, 8])


def test_only_unusual_files_have_notes(file):
    assert open_table(file(CLEAN)).notes == []
    for form, word in [("title", "skipped"), ("decimal comma", "comma"), ("windows", "1252")]:
        assert word in open_table(file(RESAVED[form])).notes[0]


@pytest.mark.parametrize(
    ("name", "text", "columns", "first"),
    [
        ("a.csv", "1,2.5\n3,4\n", ["1", "2"], ["1", "3"]),
        ("a.csv", "a,\nb,4\nc,5\n", ["1", "2"], ["a", "b", "c"]),
        ("a.csv", "a,NA\nb,4\nc,5\n", ["1", "2"], ["a", "b", "c"]),
        ("a.txt", "1,5 2,5\n3,5 4,5\n", ["1", "2"], ["1,5", "3,5"]),
        ("a.xyz", "2\n1 2 3 4\n5 6 7 8\n", ["x", "y", "z", "4"], ["1", "5"]),
        ("a.xyz", "//X Y Z\n1 2 3\n", ["X", "Y", "Z"], ["1"]),
        ("a.txt", "My cloud data\nx y z\n1 2 3\n4 5 6\n", ["x", "y", "z"], ["1", "4"]),
        ("a.csv", "depth\n1,5\n2,5\n", ["depth"], ["1,5", "2,5"]),
        ("a.csv", "node\nAnn Lee\nBo Ek\n", ["node"], ["Ann Lee", "Bo Ek"]),
        ("a.csv", "land,2019,2020\nA,1,2\nB,3,4\n", ["land", "2019", "2020"], ["A", "B"]),
        ("a.csv", ",value\n0,1.5\n1,2\n", ["", "value"], ["0", "1"]),
        ("a.txt", '"x" "y"\n"a" 1 2\n"b" 3 4\n', ["", "x", "y"], ["a", "b"]),
        ("a.csv", "a,red\nname,blue\nc,red\n", ["1", "2"], ["a", "name", "c"]),
        ("a.csv", "x,1.5\ny,2\nz,3\n", ["1", "2"], ["x", "y", "z"]),
        ("a.csv", "1,2,p\n2,1,0.5\n", ["1", "2", "p"], ["2"]),
        ("a.tsv", "Road 6\tRoad 7\t1\nRoad 7\tRoad 8\t2\n", ["1", "2", "3"], ["Road 6", "Road 7"]),
        ("a.tsv", "k\tlist\n" + "a\t1,2,3,4,5,6\n" * 30, ["k", "list"], ["a"] * 30),
        ("a.csv", "k,tags\n" + "1,a|b|c|d|e\n" * 30, ["k", "tags"], ["1"] * 30),
        ("a.csv", "k,v\nm,\nb,1\nc,2\n", ["k", "v"], ["m", "b", "c"]),
        ("a.csv", "id,1.5\nin,2.5\nit,2\n", ["1", "2"], ["id", "in", "it"]),
        ("a.csv", "x,y\n", ["x", "y"], []),
        ("a.csv", "x,y\nNA,NA\n1,2\n3,4\n", ["x", "y"], ["NA", "1", "3"]),
        ("a.csv", "x,y\na,b\n1,2\n3,4\n5,6\n", ["x", "y"], ["a", "1", "3", "5"]),
        ("a.csv", "x,y,kind\n1,2,x\n3,4,y\n", ["x", "y", "kind"], ["1", "3"]),
        ("a.csv", "town,kind\nOslo,town\nÅs,farm\n", ["town", "kind"], ["Oslo", "Ås"]),
    ],
)
def test_the_header_is_told_from_the_data(file, name, text, columns, first):
    table = open_table(file(text, name))
    assert table.columns == columns
    assert column(table, 0, "text").tolist() == first


def test_a_column_is_found_exactly_before_loosely(file):
    table = open_table(file("x,X, Depth \n1,2,3\n"))
    assert (table.find("X"), table.find("depth"), table.has("y")) == ("X", " Depth ", False)
    with pytest.raises(InputError, match="no column 'y'; its columns are 'x', 'X'"):
        table.find("y")
    with pytest.raises(InputError, match="2 columns named 'a'"):
        open_table(file("a,a\n1,2\n")).find("a")


@pytest.mark.parametrize("size", [None, 500])
def test_a_decimal_comma_in_late_rows_settles_earlier_cells(file, size):
    table = open_table(file("a;b\n" + "1;2\n" * 500 + "1;1,234\n" + "1;2\n" * 500 + "1;0,5\n"))
    assert column(table, "b", size=size)[[500, -1]].tolist() == [1.234, 0.5]


@pytest.mark.parametrize("size", [None, 1])
@pytest.mark.parametrize("text", ['a,b\n1,2\n3,"1,234"\n', "a;b\n1;2,5\n3;1.234\n"])
def test_an_ambiguous_number_is_refused(file, text, size):
    with pytest.raises(InputError, match=r"line 3, column 'b': '1.234' is ambiguous"):
        column(open_table(file(text)), "b", size=size)


def test_missing_values_and_stray_text_are_told_apart(file):
    cells = ["1", "", "n/a", "NaN", "#N/A", "-9999.0", "void", "oops", "1D2", *"23456"]
    path = file("a,b\n" + "".join(f"0,{cell}\n" for cell in cells))
    (block,) = open_table(path, missing=["-9999", "void"]).blocks()
    assert np.flatnonzero(block.is_missing("b")).tolist() == [1, 2, 3, 4, 5, 6]
    assert np.flatnonzero(~block.is_number("b")).tolist() == [1, 2, 3, 4, 5, 6, 7]
    with pytest.raises(InputError, match=r"table.csv, line 9, column 'b': 'oops' is not a number"):
        block.numbers("b")
    bad = []
    assert_array_equal(block.numbers("b", on_bad=bad.extend)[7:9], [np.nan, 100])
    assert bad == [7]
    assert block.take(block.is_number("b")).where(1) == f"{path}, line 10"


@pytest.mark.parametrize("size", [1, 20, 1000])
def test_rows_keep_their_true_lines_in_any_piece(file, size):
    path = file("# note\r\nline,b\r\n3,0\r\n\r\n5,0\r\n6\r\n,\r\n8,0\r\n9,0\r\n")
    table, messages = open_table(path), []
    blocks = [b for p in table.pieces(size) for b in table.blocks(p, on_bad_row=messages.append)]
    places = [block.where(i) for block in blocks for i in range(len(block))]
    assert places == [f"{path}, line {line}" for line in (3, 5, 8, 9)]
    assert len(messages) == 1 and messages[0].startswith(f"{path}, line 6: 1 field")
    with pytest.raises(InputError, match="line 6"):
        column(table, "b", size=size)


def test_quoted_line_breaks_survive_the_ends_of_blocks(file, monkeypatch):
    monkeypatch.setattr("graphfh.io.tables.delimited.BLOCK_BYTES", 7)
    table = open_table(file("a,b\n" + '"one,1\n\n""two""",2\n5" pipe,3\n' * 5))
    assert len(table.pieces(10)) == 1
    assert column(table, "a", "text").tolist() == ['one,1\n\n"two"', '5" pipe'] * 5
    last = list(table.blocks())[-1]
    assert last.where(len(last) - 1).endswith("line 21")


@pytest.mark.parametrize(
    ("content", "name", "reason"),
    [
        ("", "a.csv", "is empty"),
        ("\n\n", "a.csv", "no rows"),
        ('a,b\n1,2\n3,"4\n5,6\n', "a.csv", "line 3: a quote is opened"),
        ("x,y\n1,5,2,5\n3,5,4,5\n", "a.csv", "line 2: 4 field"),
        ("1 2\n1 2 3\n4 5 6\n", "a.txt", "line 1: 2 field"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "a.csv.gz", "ended before"),
        (bytes(range(256)), "a.csv", "is not text"),
        (CLEAN, "a.parquet", "as Parquet"),
        (b"\xd0\xcf\x11\xe0", "a.xls", "save it as .xlsx"),
    ],
)
def test_a_broken_file_is_refused_with_the_reason(file, content, name, reason):
    with pytest.raises(InputError, match=reason):
        list(open_table(file(content, name)).blocks())


@pytest.mark.parametrize("cell", ["4,", "+nan", "1,e2", "-Inf", ".5", "0x10", "1_000", "1e999"])
def test_a_cell_does_not_depend_on_its_neighbours(file, cell):
    seen = []
    for neighbour in ("1", "word"):
        (block,) = open_table(file(f"x;y\n1;{cell}\n2;{neighbour}\n")).blocks()
        seen.append((block.numbers("y", on_bad=len)[0], block.is_missing("y")[0]))
    assert_array_equal(*seen)


def test_a_row_of_totals_is_refused_but_a_node_called_total_is_not(file):
    with pytest.raises(InputError, match="line 6: this row holds totals"):
        open_table(file(CLEAN + "Total,,1240.25\n"))
    assert column(open_table(file(CLEAN + "Total,,3\n")), "value")[-1] == 3


def test_parquet_is_cut_by_row_groups(tmp_path):
    path = tmp_path / "a.parquet"
    values = pa.array([1, None, -99.9, 4], pa.float32())
    pq.write_table(pa.table({"id": [7.0, 1e15, None, 2.5], "v": values}), path, row_group_size=2)
    table = pickle.loads(pickle.dumps(open_table(path, missing=["-99.9"])))
    assert (len(table.pieces(1)), table.estimate_rows()) == (2, 4)
    assert column(table, "id", "text", 1).tolist() == ["7", "1000000000000000", "", "2.5"]
    assert_array_equal(column(table, "v", size=1), [1, np.nan, np.nan, 4])
    assert next(table.blocks(table.pieces(1)[1])).where(0) == f"{path}, row 3"


def test_arrays_are_read_in_any_layout_but_never_unpickled(tmp_path):
    path = tmp_path / "a.npy"
    np.save(path, np.asfortranarray(np.arange(6).reshape(3, 2), ">i2"))
    assert column(open_table(path), "2", size=1).tolist() == [1, 3, 5]
    np.save(path, np.array([("007", 1.5)], [("id", "U3"), ("v", "f2")]))
    assert column(open_table(path), "id", "text").tolist() == ["007"]
    np.save(path, np.array([{}], object))
    with pytest.raises(InputError, match="objects"):
        open_table(path)


def test_a_workbook_is_read_past_its_cover_and_title(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    sheet = book.create_sheet("data")
    for row in [["Survey"], [], ["node", "v"], [7.0, 1.5], ["007", None], [1001, 3], ["b", 4]]:
        sheet.append(row)
    sheet["A6"].number_format = "00000"
    book.save(path := tmp_path / "a.xlsx")
    (block,) = pickle.loads(pickle.dumps(open_table(path))).blocks()
    assert block.text("node").tolist() == ["7", "007", "01001", "b"]
    assert_array_equal(block.numbers("v"), [1.5, np.nan, 3, 4])
    assert block.where(1) == f"{path}, row 5"


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_late_first_accent_decides_the_encoding_of_every_piece(file, encoding):
    table = open_table(file(("node,v\n" + "plain,1\n" * 40_000 + "Zoë,2\n").encode(encoding)))
    assert column(table, "node", "text", 100_000)[-1] == "Zoë"
    assert any("cp1252" in note for note in table.notes) == (encoding == "cp1252")


@pytest.mark.parametrize("word", ["é", "Ås", "€", "°C", "−3", "±", "½", "東京"])
@pytest.mark.parametrize("rows", [1, 2, 300])
def test_a_table_dense_with_signs_is_still_read_in_its_own_encoding(file, word, rows):
    text = "node,v\n" + f"{word},1\n" * rows
    for encoding in ["utf-8", "utf-16"] + ["cp1252"] * (word not in "−3東京"):
        assert set(column(open_table(file(text.encode(encoding))), "node", "text")) == {word}


def test_a_file_that_changes_its_encoding_is_refused(file):
    table = open_table(file(("k,v\nZoë,1\n" + "plain,1\n" * 40_000).encode() + b"Ren\xe9,2\n"))
    with pytest.raises(InputError, match=r"not utf-8 at .*Ren.*--encoding"):
        column(table, "v")


@pytest.mark.parametrize(("name", "shape"), [("agisoft", (100, 6)), ("cloudcompare", (101, 7))])
def test_scanners_clouds_load_whole(real_data, name, shape):
    table = open_table(real_data / "formats" / f"points_{name}.xyz")
    assert (len(column(table, "z")), len(table.columns)) == shape
