"""Parquet and Feather, as pandas, Polars and R write them."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from torchlpv.data import limits
from torchlpv.data.reading.channels import Contents, Texts
from torchlpv.data.reading.formats.format import Format, Source, as_damage
from torchlpv.data.reading.formats.frames import Series, frame_contents, index_title, texts_of
from torchlpv.errors import MissingExtraError

# The rows that are unpacked at a time.
BATCH_ROWS = 2**12

_PARQUET, _FEATHER = b"PAR1", b"ARROW1"
# pandas' names for the periods that have one length, and NumPy's.
_PERIODS = {"D": "D", "h": "h", "H": "h", "min": "m", "T": "m", "s": "s", "S": "s", "ms": "ms", "us": "us"}
_LEVEL = re.compile(r"""(?:^\(|, )(?:'([^']*)'|"([^"]*)"|([^,()]+))""")
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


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
        data = pyarrow.py_buffer(file.read())
        fragment = reader.make_fragment(data)
        # A dataset cannot have two columns of one name, and needs no column to count its rows.
        rows = pyarrow.dataset.FileSystemDataset([fragment], pyarrow.schema([]), reader).count_rows()
        schema = fragment.physical_schema
        limits.check_table(rows, len(schema), source.name)
        if kind == "Parquet":
            groups = map(fragment.metadata.row_group, range(fragment.metadata.num_row_groups))
            limits.check_unpacked(sum(group.total_byte_size for group in groups), source.name)
        # Lists and structs can unpack to any size, and are no signals.
        flat = [index for index, field in enumerate(schema) if not pyarrow.types.is_nested(field.type)]
        columns = _columns(kind, data, schema, flat, source.name)
        return _contents(source.name, kind, schema, columns, rows)


def _columns(kind: str, data: Any, schema: Any, positions: list[int], name: str) -> dict[int, Any]:
    """The columns at `positions`. Text does not state what it unpacks to, so it is counted on the way."""
    import pyarrow

    chunks: dict[int, list[Any]] = {position: [] for position in positions}
    size = 0
    for batch in _batches(kind, data, schema, positions) if positions else ():
        size += batch.nbytes
        limits.check_unpacked(size, name)
        for position, column in zip(positions, batch.columns, strict=True):
            chunks[position].append(column)
    return {position: pyarrow.chunked_array(parts) for position, parts in chunks.items() if parts}


def _batches(kind: str, data: Any, schema: Any, positions: list[int]) -> Iterator[Any]:
    """The rows, a few at a time. Columns go by position, since names may repeat or look like paths."""
    import pyarrow.ipc
    import pyarrow.parquet

    if kind == "Feather":
        options = pyarrow.ipc.IpcReadOptions(included_fields=positions, use_threads=False)
        file = pyarrow.ipc.open_file(data, options=options)
        return map(file.get_batch, range(file.num_record_batches))
    file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
    # Parquet counts the leaves of nested columns as columns too.
    leaves = [index for index, path in enumerate(file.reader.column_paths) if len(path) == 1]
    leaves = [index for index in leaves if not file.schema.column(index).max_repetition_level]
    groups = range(file.num_row_groups)
    return file.reader.iter_batches(BATCH_ROWS, groups, column_indices=leaves, use_threads=False)


def _contents(name: str, kind: str, schema: Any, stored: dict[int, Any], rows: int) -> Contents:
    pandas = schema.pandas_metadata or {}
    indices = pandas.get("index_columns", [])
    columns = []
    for position, field in enumerate(schema):
        values = _values(stored[position]) if position in stored else np.full(rows, np.nan)
        if unit := _period(field):
            values = np.where(
                np.isnan(values), np.datetime64("NaT"), values.astype("i8").astype(f"M8[{unit}]")
            )
        about = {
            key.lower(): value.decode("utf-8", "replace") for key, value in (field.metadata or {}).items()
        }
        texts = _texts(stored[position]) if position in stored and np.isnan(values).any() else ()
        unit = about.get(b"unit") or about.get(b"units", "")
        columns.append(Series(_title(field, pandas), values, unit, texts))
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


def _title(field: Any, pandas: dict[str, Any]) -> str | tuple[str, ...]:
    """A column's title as the frame had it. pandas saves one of several levels as the text `('y', 'mm')`."""
    if field.name in pandas.get("index_columns", []):
        unnamed = field.name.startswith("__index_level_")
        return index_title(str(field.type).startswith(("int", "uint"))) if unnamed else field.name
    levels = tuple(match[1] or match[2] or match[3] or "" for match in _LEVEL.finditer(field.name))
    return levels if len(levels) == len(pandas.get("column_indexes", [])) > 1 else field.name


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
    if pa.types.is_dictionary(kind):
        # Each distinct value is converted once, since the text of all rows could be of any size.
        whole = column.unify_dictionaries().combine_chunks()
        return pa.array(_values(pa.chunked_array([whole.dictionary]))).take(whole.indices).to_numpy(False)
    if _is_text(kind):
        column = _without_stray_text(column.cast(pa.large_string()))
    for target in (pa.float64(), pa.timestamp("ns"), pa.timestamp("ns", "UTC")):
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return column.cast(target, safe=False).to_numpy()
    return np.full(len(column), np.nan)


def _is_text(kind: Any) -> bool:
    import pyarrow as pa

    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind))


def _texts(column: Any) -> Texts | None:
    """Where a column of text changes. Any other column has no texts."""
    import pyarrow as pa

    if _is_text(column.type):
        column = column.cast(pa.large_string()).dictionary_encode()
    elif not pa.types.is_dictionary(column.type):
        return ()
    whole = column.unify_dictionaries().combine_chunks()
    codes = whole.indices.cast(pa.int64()).fill_null(-1).to_numpy()
    return texts_of(codes, lambda code: whole.dictionary[code].as_py())


def _without_stray_text(column: Any) -> Any:
    """A column of text without its blank cells, and without its words if most of the rest are numbers."""
    import pyarrow.compute as pc

    cells = pc.utf8_trim_whitespace(column)
    filled, numeric = pc.not_equal(cells, ""), pc.match_substring_regex(cells, _NUMBER)
    numbers, others = (pc.sum(mask, min_count=0).as_py() for mask in (numeric, filled))
    return pc.if_else(numeric if 2 * numbers > others else filled, cells, None)


FORMAT = Format("Parquet or Feather", recognises, read)
