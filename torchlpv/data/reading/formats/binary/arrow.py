"""Parquet and Feather, as pandas, Polars and R write them."""

import json
import re
from contextlib import suppress
from typing import Any

import numpy as np

from torchlpv.data import limits
from torchlpv.data.reading.channels import Contents
from torchlpv.data.reading.formats.format import Format, Source, as_damage
from torchlpv.data.reading.formats.frames import Series, frame_contents, index_title
from torchlpv.errors import MissingExtraError

# The rows that are unpacked at a time.
BATCH_ROWS = 2**12

_PARQUET, _FEATHER = b"PAR1", b"ARROW1"
# pandas' names for the periods that have one length, and NumPy's.
_PERIODS = {"D": "D", "h": "h", "H": "h", "min": "m", "T": "m", "s": "s", "S": "s", "ms": "ms", "us": "us"}


def recognises(source: Source) -> bool:
    # A text table may begin with a column called PAR1.
    return source.head.startswith((_PARQUET, _FEATHER)) and b"\0" in source.head


def read(source: Source) -> Contents:
    kind = "Parquet" if source.head.startswith(_PARQUET) else "Feather"
    try:
        import pyarrow.dataset
    except ImportError as error:
        raise MissingExtraError(
            f"{source.name} is a {kind} file, which needs pyarrow ({error}). In a clone, install it with "
            'pip install ".[parquet]". Elsewhere, pip install "pyarrow<26".'
        ) from error
    reader = pyarrow.dataset.ParquetFileFormat() if kind == "Parquet" else pyarrow.dataset.IpcFileFormat()
    with as_damage(kind, source), source.path.open("rb") as file:
        fragment = reader.make_fragment(pyarrow.py_buffer(file.read()))
        schema, rows = fragment.physical_schema, fragment.count_rows()
        limits.check_table(rows, len(schema), source.name)
        if kind == "Parquet":
            groups = map(fragment.metadata.row_group, range(fragment.metadata.num_row_groups))
            limits.check_unpacked(sum(group.total_byte_size for group in groups), source.name)
        # Lists and structs can unpack to any size, and are no signals.
        flat = [field.name for field in schema if not pyarrow.types.is_nested(field.type)]
        return _contents(source.name, kind, schema, _table(fragment, flat, source.name), rows)


def _table(fragment: Any, columns: list[str], name: str) -> Any:
    """Text does not state what it unpacks to, so it is counted as it comes."""
    import pyarrow

    scanner = pyarrow.dataset.Scanner.from_fragment(
        fragment, columns=columns, batch_size=BATCH_ROWS, batch_readahead=0, use_threads=False
    )
    batches, size = [], 0
    for batch in scanner.to_batches():
        size += batch.nbytes
        limits.check_unpacked(size, name)
        batches.append(batch)
    return pyarrow.Table.from_batches(batches, scanner.projected_schema)


def _contents(name: str, kind: str, schema: Any, table: Any, rows: int) -> Contents:
    pandas = schema.pandas_metadata or {}
    indices = pandas.get("index_columns", [])
    columns = []
    for field in schema:
        values = _values(table[field.name]) if field.name in table.schema.names else np.full(rows, np.nan)
        if unit := _period(field):
            values = np.where(
                np.isnan(values), np.datetime64("NaT"), values.astype("i8").astype(f"M8[{unit}]")
            )
        unnamed = field.name in indices and field.name.startswith("__index_level_")
        about = {
            key.lower(): value.decode("utf-8", "replace") for key, value in (field.metadata or {}).items()
        }
        unit = about.get(b"unit") or about.get(b"units", "")
        columns.append(
            Series(
                index_title(str(field.type).startswith(("int", "uint"))) if unnamed else field.name,
                values,
                unit,
            )
        )
    for index in indices:
        # An evenly counting index is stored as its start and step alone.
        if isinstance(index, dict) and index.get("name") is not None:
            columns.append(Series(index["name"], index["start"] + index["step"] * np.arange(rows)))
    settings = dict(pandas.get("attributes", {}))
    for key, value in (schema.metadata or {}).items():
        with suppress(ValueError):
            stated = json.loads(value)
            settings |= stated if key == b"PANDAS_ATTRS" else {key.decode(): stated}
    return frame_contents(name, kind, columns, settings)


def _period(field: Any) -> str:
    """NumPy's unit for a column of pandas' periods, which are stored as their count since 1970."""
    # The type is known by name only once pandas has registered it.
    stored = (field.metadata or {}).get(b"ARROW:extension:metadata", b"").decode("utf-8", "replace")
    match = re.search(r'"freq": ?"\d*(\w+)"', stored)
    return _PERIODS.get(match[1] if match else getattr(field.type, "freq", "").lstrip("0123456789"), "")


def _values(column: Any) -> np.ndarray:
    """A column as floats, dates or durations. Whatever is none of these becomes NaN."""
    import pyarrow as pa

    kind = column.type
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind) or pa.types.is_date(kind):
        return column.to_numpy()
    if pa.types.is_time(kind):
        return column.cast(pa.time64("ns")).cast(pa.int64()).cast(pa.duration("ns")).to_numpy()
    for target in (pa.float64(), pa.timestamp("ns"), pa.timestamp("ns", "UTC")):
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            # A column of words fails on its first rows, before the rest is unpacked.
            column[:8].cast(target, safe=False)
            return column.cast(target, safe=False).to_numpy()
    return np.full(len(column), np.nan)


FORMAT = Format("Parquet or Feather", recognises, read)
