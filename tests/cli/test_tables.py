"""Users' tables as they come: nothing in them is lost, and nothing is misread."""

import gzip
import json
import re
import zipfile
from datetime import datetime
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from graphfh.cli import main

QUICK = "--modes 6 --filter sharp"
PLANE = "--space cube --bounds 0,9 --degree 2 --filter sharp"
SPARK = b"org.apache.spark.sql.parquet.row.metadata"
GAPS = [3, 17]


def plane(rows=40):
    """The target is 10 + 3x + y/4, which the lowest modes of the cube fit exactly."""
    table = pd.DataFrame({"x": np.arange(rows) % 8.0, "y": np.arange(rows) // 8 % 9.0})
    return table.assign(t=(10 + 3 * table.x + table.y / 4).mask(table.index.isin(GAPS)))


def kinds(*names):
    return plane().assign(t=lambda table: np.array(names)[(table.x * len(names) // 8).astype(int)])


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(500, 580, 2, name="station"),
        pd.RangeIndex(7, 47),
        pd.Index([f"s{i}" for i in range(40)], name="site"),
        pd.MultiIndex.from_product([["a", "b"], range(20)], names=["line", None]),
    ],
)
def test_parquet_keeps_its_index_types_and_metadata(graphfh, index):
    table = plane().astype({"t": "float32"}).set_axis(index)
    table = table.assign(kind=pd.Categorical(["b", "a"] * 20, ["b", "c", "a"], ordered=True))
    table.attrs["unit"] = "m"
    table.to_parquet("a.parquet")
    schema = pq.read_schema("a.parquet")
    graphfh(f"fit a.parquet --target t {PLANE} --predictions out.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet")[table.columns], table)
    graphfh(f"fit a.parquet --target t {PLANE} --predictions a.parquet --fill")
    assert pq.read_schema("a.parquet").equals(schema, check_metadata=True)
    table.iloc[GAPS, 2] = [19, 13.5]
    pd.testing.assert_frame_equal(pd.read_parquet("a.parquet"), table)


@pytest.mark.parametrize(
    ("kind", "filled"),
    [
        (pa.decimal128(6, 2), Decimal("2.67")),
        (pa.uint8(), pytest.approx(8 / 3)),
        (pa.decimal128(38, 0), pytest.approx(8 / 3)),
    ],
)
def test_decimals_keep_their_type_and_whole_numbers_become_floats(graphfh, kind, filled):
    cells = pa.array([None, *[2, 3, 3] * 13], pa.float64()).cast(kind)
    pq.write_table(pa.table({**plane(), "t": cells}), "a.parquet")
    graphfh(f"fit a.parquet --target t {PLANE} --degree 0.5 --predictions a.parquet --fill")
    written = pq.read_table("a.parquet")["t"]
    assert written.to_pylist() == [filled, *cells.to_pylist()[1:]]
    assert written.type == (kind if isinstance(filled, Decimal) else pa.float64())


def test_filled_categories_keep_their_order(graphfh):
    table = kinds("low", "high").astype({"t": pd.CategoricalDtype(["low", "mid", "high"], True)})
    table.assign(t=table.t.mask(table.index.isin([0, 15]))).to_parquet("a.parquet")
    graphfh(f"fit a.parquet --target t {PLANE} --predictions a.parquet --fill")
    pd.testing.assert_frame_equal(pd.read_parquet("a.parquet"), table)


def test_sparks_late_dates_survive_and_its_own_schema_lists_the_new_columns(graphfh):
    table = pa.table({**plane(), "until": [datetime(9999, 12, 31)] * 40})
    fields = [{"name": name, "type": "double"} for name in table.column_names]
    with pq.ParquetWriter("a.parquet", table.schema, flavor="spark", store_schema=False) as writer:
        writer.write(table)
        writer.add_key_value_metadata({SPARK: json.dumps({"fields": fields})})
    graphfh(f"fit a.parquet --target t {PLANE} --predictions out.parquet")
    written = pq.read_table("out.parquet", coerce_int96_timestamp_unit="us")
    assert written["until"][0].as_py() == datetime(9999, 12, 31)
    listed = json.loads(written.schema.metadata[SPARK])["fields"]
    assert [field["name"] for field in listed] == written.column_names


def test_parquet_files_whose_types_differ_harmlessly_give_one_table(graphfh, refusal):
    table = plane().set_axis(pd.RangeIndex(100, 140, name="station")).assign(kind="a")
    first = table[:5].astype({"x": "Int32", "kind": "category"}).assign(t=None)
    first.to_parquet("a.parquet")
    table[5:].assign(x=table.x + 0.5).to_parquet("b.parquet")
    graphfh(f"fit a.parquet b.parquet --target t {PLANE} --predictions out.parquet")
    written = pd.read_parquet("out.parquet")
    assert written.index.equals(table.index) and written.index.name == "station"
    assert written.x.iloc[4:6].tolist() == [4, 5.5] and written.t.iloc[5] == 25
    table[5:].assign(y=[[1]] * 35).rename(columns={"y": "t", "t": "y"}).to_parquet("b.parquet")
    table[:5].to_parquet("a.parquet")
    assert "'t' is list" in refusal(
        "fit a.parquet b.parquet --coords x --target y --predictions c.parquet"
    )


@pytest.mark.parametrize(
    ("name", "encoding", "row", "end"),
    [
        ("a.csv", "utf-8-sig", '"é\n""{0}""",{1},{2},{3}', "\r\n"),
        ("a.csv", "cp1252", "é{0};{1};{2};{3}", "\n"),
        ("a.csv", "utf-16", '"{0}", "{1}", "{2}",{3}', "\r"),
        ("a.txt.gz", "utf-8", '  "a {0}"   {1} {2}  {3} ', "\n"),
    ],
)
def test_a_text_file_filled_in_place_changes_only_in_its_gaps(graphfh, name, encoding, row, end):
    def content(gap):
        cells = [(i, i % 8, i // 8, "7" if i not in GAPS else gap) for i in range(40)]
        lines = [row.format("id", "x", "y", "t"), *(row.format(*each) for each in cells)]
        text = end.join(["# Survey, été 2020", *lines[:9], "", "# moved", *lines[9:], "# end"])
        return text.encode(encoding)

    pack, unpack = (gzip.compress, gzip.decompress) if name.endswith("gz") else (bytes, bytes)
    Path(name).write_bytes(pack(content("NA")))
    graphfh(f"fit {name} --target t {PLANE} --predictions {name} --fill")
    assert unpack(Path(name).read_bytes()) == content("7")


@pytest.mark.parametrize(
    ("word", "empty", "option", "is_class"),
    [
        ("None", False, "", True),
        ("None", True, "--missing None", False),
        ("NA", True, "", True),
        ("NA", False, "", False),
        ("NA", False, "--missing ''", True),
    ],
)
def test_none_is_a_class_and_so_is_na_beside_empty_cells(graphfh, word, empty, option, is_class):
    table = kinds(word, "mild", "bad")
    table.loc[7, "t"] = "" if empty else "bad"
    table.loc[15, "t"] = word  # among another class, where a prediction would not be this word
    table.to_csv("a.csv", index=False)
    report = graphfh(f"fit a.csv --target t {PLANE} {option} -o m.npz --predictions b.csv --fill")
    assert (word in report["targets"][0]["classes"]) == is_class
    assert "None" in option or f"'{word}' in 't' was taken for" in report["notes"][0]
    graphfh(f"predict m.npz a.csv {option} -o a.csv --fill")
    for name in ("a.csv", "b.csv"):
        filled = pd.read_csv(name, keep_default_na=False).t
        assert (filled[0] == word) == is_class and filled[7] == "bad"
        assert (filled[15] == word) == is_class


def test_classes_that_differ_only_in_case_are_pointed_out(graphfh):
    kinds("low", "Low", "high").to_csv("a.csv", index=False)
    assert graphfh(f"fit a.csv --target t {PLANE}")["notes"] == [
        "'Low' and 'low' in 't' count as two."
    ]


@pytest.mark.parametrize("name", ["in", "'in/*.csv'", "'in/**'", "'*/*'"])
def test_an_output_in_the_input_folder_is_never_read_as_data(graphfh, refusal, name):
    Path("in").mkdir()
    plane().to_csv("in/a.csv", index=False)
    assert "write it elsewhere" in refusal(f"fit {name} --target t --predictions in/out.csv --fill")
    graphfh(f"fit {name} --target t {PLANE} --predictions in/out.csv")
    report = graphfh(f"fit {name} --target t {PLANE}")
    assert report["rows"] == 40 and "'in/out.csv': left out" in report["warnings"][-1]


def test_an_earlier_output_among_the_inputs_and_an_unread_subfolder_are_named(graphfh, refusal):
    Path("in/old").mkdir(parents=True)
    for name in ("in/a.csv", "in/old/a.csv"):
        plane().to_csv(name, index=False)
    report = graphfh(f"fit in --target t {PLANE} --predictions out.csv -o in/model.npz")
    assert report["rows"] == 40 and "not read: 'in/old'" in report["warnings"][-1]
    assert graphfh(f"fit 'in/**' --target t {PLANE}")["rows"] == 80
    assert "its rows may repeat theirs" in refusal(f"fit in/a.csv out.csv --target t {PLANE}")


@pytest.mark.parametrize("name", ["in", "'in/**'", "'in/**/*.parquet'", "'in/y=*'"])
def test_partitioned_folders_give_all_rows_with_their_keys_as_columns(graphfh, name):
    table = plane().astype({"y": int}).assign(site=["a/b", None] * 20)
    table.to_parquet("in", partition_cols=["y", "site"])
    Path("in/_temporary").mkdir()
    table.to_parquet("in/_temporary/part.parquet")
    Path("in/_SUCCESS").touch()
    graphfh(f"fit {name} --target t {PLANE} --predictions out.parquet")
    written = pd.read_parquet("out.parquet").sort_values(["y", "x"], ignore_index=True)
    pd.testing.assert_frame_equal(written[table.columns], table, check_dtype=False)
    np.testing.assert_allclose(written.prediction[GAPS], [19, 13.5])


@pytest.fixture
def stations(examples):
    """A path of 40 numbered nodes, and a table of them in another order."""
    pd.DataFrame({"source": range(39), "target": range(1, 40)}).to_csv("path.csv", index=False)
    node = np.random.default_rng(0).permutation(40)
    return pd.DataFrame({"sensor": node, "lanes": node % 3, "t": node / 10})


@pytest.mark.parametrize(
    ("save", "column"),
    [
        (lambda t: t.to_csv("a"), "sensor"),
        (lambda t: t.sample(frac=1, random_state=0).to_parquet("a"), "sensor"),
        (lambda t: t.rename(columns={"sensor": "node"}).set_index("node").to_parquet("a"), "node"),
        (lambda t: t.assign(lanes=t.t + 0.05).set_index("sensor").to_parquet("a"), "sensor"),
        (lambda t: t[["t"]].set_axis(pd.RangeIndex(40, name="site")).to_parquet("a"), "site"),
        (lambda t: t.set_index("sensor").rename_axis(None)[["t"]].to_csv("a"), ""),
    ],
)
def test_the_nodes_are_found_in_or_beside_pandas_index(graphfh, stations, save, column):
    save(stations)
    assert graphfh(f"fit a --graph path.csv --target t {QUICK}")["columns"] == [column]


def test_two_columns_that_could_name_the_nodes_are_refused(refusal, stations):
    stations.set_index("sensor").to_parquet("a.parquet")
    assert "--node; 'lanes', 'sensor' could" in refusal("fit a.parquet --graph path.csv --target t")


@pytest.mark.parametrize(("separator", "early"), [(";", 0), ("\t", 0), (";", 500)])
def test_a_point_that_may_mark_thousands_is_refused_and_can_be_named(
    graphfh, refusal, separator, early
):
    xs = [0] * early + [i % 8 for i in range(40)]
    rows = [(x, i % 9, f"{600 + 300 * x:,}".replace(",", ".")) for i, x in enumerate(xs)]
    pd.DataFrame(rows, columns=[*"xyt"]).to_csv("a.csv", sep=separator, index=False)
    assert "--decimal comma" in refusal(f"fit a.csv --target t {PLANE}")
    graphfh(f"fit a.csv --target t {PLANE} --decimal comma --predictions out.parquet")
    np.testing.assert_allclose(pd.read_parquet("out.parquet").prediction.iloc[-1], 2700)


@pytest.mark.parametrize(
    ("written", "given"),
    [(np.float32(-99.9), "-99.9"), (np.finfo("f4").min, "-3.40282e38"), (1e20, "1.00000002e20")],
)
def test_a_fill_value_matches_at_the_precision_of_float32(graphfh, written, given):
    plane().fillna(float(written)).to_csv("a.csv", index=False)
    report = graphfh(f"fit a.csv --target t {PLANE} --missing {given}")
    assert report["targets"][0]["labelled_rows"] == 38


@pytest.mark.parametrize(("word", "encoding"), [("Пермь", "cp1251"), ("東京、表", "cp932")])
def test_text_in_another_windows_encoding_is_never_garbled_in_silence(
    graphfh, capsys, word, encoding
):
    plane().assign(town=word).to_csv("a.csv", index=False, encoding=encoding)
    plane().rename(columns={"t": word}).to_csv("b.csv", index=False, encoding=encoding)
    for line in ("a.csv --target t", f"b.csv --target {word}"):
        main(f"fit {line} {PLANE}".split())
        assert "--encoding" in "".join(capsys.readouterr())
    graphfh(f"fit a.csv --target t {PLANE} --encoding {encoding} --predictions out.csv")
    assert set(pd.read_csv("out.csv").town) == {word}


@pytest.mark.parametrize("suffix", ["parquet", "xlsx"])
def test_text_from_a_typed_file_does_not_become_a_formula(graphfh, suffix):
    table = plane().assign(**{"=name": ["=SUM(A1)", "-1.5", "-", "@x"] * 10})
    table.to_parquet("a.parquet")
    sheet = (book := openpyxl.Workbook()).active
    for row in [table.columns.tolist(), *table.fillna(0).to_numpy().tolist()]:
        sheet.append(row)
        sheet.cell(sheet.max_row, 4).data_type = "s"
    book.save("a.xlsx")
    graphfh(f"fit a.{suffix} --target t {PLANE} --predictions out.csv")
    assert pd.read_csv("out.csv")["'=name"][:4].tolist() == ["'=SUM(A1)", "-1.5", "-", "'@x"]


@pytest.mark.parametrize(
    ("columns", "covariates", "points"),
    [
        ("x,y", "x,y", "x,y"),
        ("x,y", "y", "x,y"),
        ("lon,lat", "lat", "lon,lat"),
        ("x,y,z", "z", "x,y"),
    ],
)
def test_coordinates_can_be_covariates_too(graphfh, columns, covariates, points):
    values = np.random.default_rng(0).random((60, columns.count(",") + 2))
    pd.DataFrame(values, columns=[*columns.split(","), "t"]).to_csv("a.csv", index=False)
    report = graphfh(f"fit a.csv --target t --covariates {covariates} {QUICK}")
    assert report["columns"] == points.split(",")
    assert [term["name"] for term in report["targets"][0]["covariates"]] == covariates.split(",")


@pytest.mark.parametrize(
    ("suffix", "levels", "terms"),
    [
        ("csv", ["None", "clay", "sand"], ["clay", "sand"]),
        ("xlsx", [False, True], ["true"]),
        ("parquet", [False, True], ["true"]),
        ("parquet", pd.Categorical([1, 2, 3]), ["2", "3"]),
    ],
)
def test_a_covariate_of_categories_has_a_term_for_each_level(graphfh, suffix, levels, terms):
    codes = np.random.default_rng(0).integers(len(levels), size=40)
    effects = np.array([0, 3, 1])[: len(levels)]
    table = plane().assign(soil=pd.Series(levels)[codes].array, t=lambda t: t.t + effects[codes])
    getattr(table, f"to_{suffix.replace('xlsx', 'excel')}")(f"a.{suffix}", index=False)
    (target,) = graphfh(f"fit a.{suffix} --target t --covariates soil {PLANE} -o m.npz")["targets"]
    found = {term["name"]: term["coefficient"] for term in target["covariates"]}
    assert found == pytest.approx({f"soil={t}": e for t, e in zip(terms, effects[1:], strict=True)})
    table[codes == 1].to_csv("new.csv", index=False)
    graphfh("predict m.npz new.csv -o out.csv")
    written = pd.read_csv("out.csv")
    np.testing.assert_allclose(written.prediction, 13 + 3 * written.x + written.y / 4)


def test_a_level_that_no_labelled_row_has_is_refused_with_its_row(refusal):
    table = plane().assign(soil=["clay", "sand", "sand", "clay", "sand"] * 8)
    table.loc[17, "soil"] = "bog"
    table.to_csv("a.csv", index=False)
    message = refusal(f"fit a.csv --target t --covariates soil {PLANE}")
    assert "a.csv, line 19: no labelled row of the fit has 'bog' in 'soil'" in message


def test_a_named_encoding_reaches_the_graph_too(graphfh):
    names = [f"Пермь{i}" for i in range(20)]
    edges = pd.DataFrame({"source": names[1:], "target": names[:-1]})
    edges.to_csv("e.csv", index=False, encoding="cp1251")
    pd.DataFrame({"node": names, "t": range(20)}).to_parquet("a.parquet")
    report = graphfh(f"fit a.parquet --graph e.csv --target t --encoding cp1251 {QUICK}")
    assert report["space"]["components"] == 1


def test_limits_are_refused_by_their_cause_and_in_few_words(refusal):
    Path("line.csv").write_text("1," * (4 << 20))
    assert "a line of over 200,000 fields" in refusal("fit line.csv --target t")
    plane(3003).assign(t=np.arange(3003) % 1001).to_csv("classes.csv", index=False)
    assert "the most is 1,000" in refusal("fit classes.csv --target t --classify")
    pd.DataFrame(np.eye(3, 1000)).add_prefix("column").to_csv("wide.csv", index=False)
    for option in ("--target t", "--target column0", "--target 't*' --coords column0"):
        assert "'column11' and 988 more\n" in refusal(f"fit wide.csv {option}")


@pytest.mark.slow
def test_a_refusal_of_a_thousand_covariates_gives_the_first_few_and_a_count(refusal):
    wide = pd.DataFrame(np.random.default_rng(0).random((40, 1000))).add_prefix("column")
    plane().join(wide).to_csv("wide.csv", index=False)
    names = ",".join(wide.columns)
    message = refusal(f"fit wide.csv --target t {PLANE} --covariates {names}")
    assert "'column11' and 988 more are collinear" in message and len(message) < 250


@pytest.mark.parametrize("option", ["--encoding cp1251", "--decimal comma"])
def test_a_checkpoint_is_not_resumed_with_the_tables_read_another_way(graphfh, refusal, option):
    plane().to_csv("a.csv", index=False)
    graphfh(line := f"fit a.csv --target t {PLANE} --checkpoint sums")
    assert "other files or options" in refusal(f"{line} {option}")


@pytest.mark.parametrize(
    "spell",
    [
        lambda v: "<20" if v < 27 else f"{v:.0f}",
        lambda v: "ND" if v < 27 else f"{v:.1f}",
        lambda v: f"{v:.1f} J",
        lambda v: f"{v:.0f}*" if v > 12 else f"{v:.0f}",
        lambda v: f"<{v // 10 / 4}",
    ],
)
def test_numbers_with_flags_never_become_classes_in_silence(graphfh, refusal, spell):
    table = plane().dropna()
    table = table.assign(c=table.t.map(spell), node=range(len(table)))
    table.to_csv("a.csv", index=False)
    pd.DataFrame({"source": table.node, "target": table.node[::-1].values}).to_csv("e.csv")
    has_limits = table.c.str.startswith("<").any()  # which a target of one fit may have
    for options in (
        "--target c --shards 2" if has_limits else "--target c",
        "--target t --covariates c",
        "--target t --graph e.csv --features c",
    ):
        message = refusal(f"fit a.csv {options}")
        assert "holds numbers, but cells such as" in message or "is not a number" in message
    assert "classes" in graphfh(f"fit a.csv --target c --classify {PLANE}")["targets"][0]


@pytest.mark.parametrize(
    "names", [("<18", "18-25", ">65"), ("1st", "2nd"), ("B1", "B2", "C10"), ("oak", "elm", "7")]
)
def test_bands_and_codes_are_classes(graphfh, names):
    kinds(*names).to_csv("a.csv", index=False)
    assert graphfh(f"fit a.csv --target t {PLANE}")["targets"][0]["classes"] == sorted(names)


def test_the_row_of_formats_in_an_rdb_file_is_skipped(graphfh):
    header, *rows = plane().assign(site="A").to_csv(sep="\t", index=False).splitlines()
    Path("a.rdb").write_text("\n".join(["# Wells", header, "16n\t16N\t12n\t5s", *rows]))
    report = graphfh(f"fit a.rdb --target t {PLANE}")
    assert report["rows"] == 40 and "line 3 was taken for units" in report["notes"][0]


@pytest.mark.parametrize(
    ("saved", "is_gap"), [("><v />", False), ("><v>0</v>", False), (' t="str"><v />', True)]
)
def test_a_formula_with_no_saved_value_is_no_gap(graphfh, refusal, saved, is_gap):
    plane().assign(remark="=1+1").replace({"t": {13: "=A3+12"}}).to_excel("draft.xlsx", index=False)
    kind, _, value = saved.partition(">")
    with zipfile.ZipFile("draft.xlsx") as draft, zipfile.ZipFile("a.xlsx", "w") as book:
        for name in draft.namelist():
            cell = f'<c r="C3"{kind}><f>A3+12</f>{value}</c>'.encode()
            book.writestr(name, re.sub(rb'<c r="C3".*?</c>', cell, draft.read(name)))
    line = f"fit a.xlsx --target t {PLANE} --fill --predictions b.csv"
    if is_gap:
        graphfh(line)
        assert pd.read_csv("b.csv").iloc[1].tolist()[2:] == [pytest.approx(13), "'=1+1"]
    else:
        assert "row 3, column 't': the formula '=A3+12' has no saved value" in refusal(line)
