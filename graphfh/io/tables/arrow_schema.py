"""One Arrow schema for the rows of several tables, with what pandas, Spark and GeoPandas need."""

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from graphfh.base.errors import InputError
from graphfh.io.arrow import TEXT, as_text, is_text
from graphfh.io.tables.table import Table

_SPARK = b"org.apache.spark.sql.parquet.row.metadata"


def common_schema(tables: Sequence[Table]) -> pa.Schema:
    """The first table's fields, each widened until it holds the values of all the tables."""
    first, fields = tables[0], []
    orders = [table.positions_like(first) for table in tables]
    for i in range(len(first.columns)):
        field = first.field(i)
        for table, order in zip(tables[1:], orders[1:], strict=True):
            other = table.field(order[i])
            if (kind := _common_type(field.type, other.type)) is None:
                raise InputError(
                    f"the column {field.name!r} is {other.type} in {table.path} and {field.type} "
                    "in the files before it, which Parquet cannot mix: write CSV instead"
                )
            field = field.with_type(kind).with_nullable(field.nullable or other.nullable)
        fields.append(field)
    return pa.schema(fields)


def _common_type(a: pa.DataType, b: pa.DataType) -> pa.DataType | None:
    plain = [kind.value_type if pa.types.is_dictionary(kind) else kind for kind in (a, b)]
    for pair in [(a, b), plain]:
        with suppress(pa.ArrowException):
            schemas = [pa.schema({"": kind}) for kind in pair]
            return pa.unify_schemas(schemas, promote_options="permissive").types[0]
    return TEXT if any(map(is_text, plain)) else None


def widened(array: pa.Array, field: pa.Field) -> pa.Array:
    if array.type == field.type:
        return array
    if field.type == TEXT:
        return pc.if_else(array.is_null(nan_is_null=True), None, as_text(array))
    try:
        return array.cast(field.type)
    except pa.ArrowException as error:
        raise InputError(
            f"the column {field.name!r} is {array.type} in one file, with a value that the "
            f"{field.type} of the others cannot hold: write CSV instead"
        ) from error


def with_metadata(schema: pa.Schema, tables: Sequence[Table]) -> pa.Schema:
    """The first table's metadata, mended wherever it would misdescribe `schema`."""
    metadata = dict(tables[0].metadata)
    old = {name: tables[0].field(i).type for i, name in enumerate(tables[0].columns)}
    changed = {field.name for field in schema if old.get(field.name, field.type) != field.type}

    def pandas(facts: Any) -> None:
        for column in facts["columns"]:
            if column["field_name"] in changed:
                column |= {"numpy_type": "object", "pandas_type": "object", "metadata": None}
        # A range of row labels has become a column if the rows are no longer one file's.
        for i, index in enumerate(facts["index_columns"]):
            name = index["name"] if isinstance(index, dict) else None
            if name in tables[0].index and name in schema.names:
                facts["index_columns"][i] = name
                kind = {"pandas_type": "int64", "numpy_type": "int64", "metadata": None}
                facts["columns"].append({"name": name, "field_name": name, **kind})
        # The names that we add cannot be read as numbers or as tuples.
        levels = [level["pandas_type"] for level in facts["column_indexes"]]
        if levels != ["unicode"] and set(schema.names) - set(old):
            facts["column_indexes"] = []

    def spark(facts: Any) -> None:  # Spark shows only the columns that are listed here
        listed = {field["name"]: field for field in facts["fields"]}
        kinds = {pa.float64(): "double", pa.int64(): "long", TEXT: "string"}
        for field in schema:
            if field.name in changed or field.name not in listed:
                kind = {"type": kinds[field.type], "nullable": True, "metadata": {}}
                listed[field.name] = {"name": field.name, **kind}
        facts["fields"] = list(listed.values())

    def geo(facts: Any) -> None:
        for column in facts["columns"].values() if len(tables) > 1 else ():
            column.pop("bbox", None)
            column["geometry_types"] = []

    for key, mend in {b"pandas": pandas, _SPARK: spark, b"geo": geo}.items():
        try:
            mend(facts := json.loads(metadata[key]))
            if facts != json.loads(metadata[key]):
                metadata[key] = json.dumps(facts).encode()
        except (LookupError, TypeError, ValueError, AttributeError):
            if changed or key == _SPARK:  # each reader can do without it, but not with a wrong one
                metadata.pop(key, None)
    return schema.with_metadata(metadata)
