"""The most that torchlpv reads. Each limit is checked before the memory that it guards is allocated."""

from collections.abc import Iterator
from contextlib import contextmanager

from torchlpv.errors import DataError

# A text table of MAX_SAMPLES rows and a few full-precision columns.
MAX_FILE_BYTES = 4 * 2**30
# What the compressed parts of one file may unpack to.
MAX_UNPACKED_BYTES = 4 * 2**30
# Logging tools nest their structs about five deep.
MAX_NESTING = 32
# The largest acquisition racks have about a thousand channels.
MAX_CHANNELS = 4096
# Fields and cells of one file, settings included: a few dozen for each channel.
MAX_ENTRIES = 100_000
# Over an hour at 10 kHz.
MAX_SAMPLES = 50_000_000
# All channels together: 2 GiB as float64.
MAX_VALUES = 2**28
# One line of text: MAX_CHANNELS long names, or a signal of 200,000 samples that is saved as a row.
MAX_LINE_BYTES = 2**22
# Lines of titles and settings above a table.
MAX_HEADER_LINES = 5000
# One part of an xlsx workbook, as XML: a full sheet of a million rows and twenty columns.
MAX_SHEET_BYTES = 2**30


def check_file(size: int, source: str) -> None:
    if size > MAX_FILE_BYTES:
        raise DataError(
            f"{source} has {size:,} bytes, and the limit is {MAX_FILE_BYTES / 2**30:g} GiB. "
            "Save a shorter stretch, or only the channels that you need."
        )


def check_table(samples: int, channels: int, source: str) -> None:
    """Refuse a table with too many samples, channels or values."""
    if channels > MAX_CHANNELS:
        raise DataError(
            f"{source} has {channels:,} channels, and the limit is {MAX_CHANNELS:,}. "
            "Save only the channels that you need, one in each column."
        )
    if samples > MAX_SAMPLES:
        raise DataError(
            f"{source} has {samples:,} samples or more, and the limit is {MAX_SAMPLES:,}. "
            "Save a shorter stretch, or decimate it."
        )
    check_values(samples * channels, source)


def check_values(values: int, source: str) -> None:
    if values > MAX_VALUES:
        raise DataError(
            f"{source} holds {values:,} values or more, and the limit is {MAX_VALUES:,}. "
            "Save fewer channels, or a shorter stretch."
        )


def check_unpacked(size: int, source: str) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise DataError(
            f"{source} unpacks to more than the limit of {MAX_UNPACKED_BYTES / 2**30:g} GiB. "
            "Save only the signals that you need."
        )


def check_nesting(depth: int, source: str) -> None:
    if depth > MAX_NESTING:
        raise DataError(
            f"{source} is nested deeper than the limit of {MAX_NESTING} levels. "
            "Save the signals as plain variables."
        )


def check_entries(count: int, source: str) -> None:
    if count > MAX_ENTRIES:
        raise DataError(
            f"{source} has more than the limit of {MAX_ENTRIES:,} fields and cells. "
            "Save each signal as one numeric array."
        )


@contextmanager
def within_memory(source: str) -> Iterator[None]:
    """For a block that reads `source`. Input within every limit may still be too much for the computer."""
    try:
        yield
    except MemoryError:
        raise DataError(
            f"Memory ran out while reading {source}. Close other programs, or save a shorter stretch or "
            "only the channels that you need."
        ) from None
