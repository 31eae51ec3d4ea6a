"""CSV and its relatives: any text file that no other format recognises."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from torchlpv.data import limits
from torchlpv.data.reading.channels import Contents
from torchlpv.data.reading.formats import decoding
from torchlpv.data.reading.formats.format import Source
from torchlpv.data.reading.formats.table.assembly import head_of, read_table
from torchlpv.data.reading.formats.table.layout import SAMPLE_LINES, find_separator, sample_of
from torchlpv.errors import DataError

_SEPARATED = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", None: "spaces"}


def read(source: Source) -> Contents:
    encoding, notices = decoding.encoding_of(source.path, source.encoding)
    contents = read_blocks(source, decoding.blocks_of(source.path, encoding))
    return replace(
        contents, format=f"text in {encoding}, {contents.format}", notices=notices + contents.notices
    )


def read_blocks(source: Source, blocks: Iterator[list[str]]) -> Contents:
    """The table in blocks of lines, which another format may have edited. Its separator is found."""
    head = head_of(blocks)
    separator = find_separator(head)
    if separator == "," and _is_one_column(head, source.decimal):
        separator = ";"
    lines = decoding.count_lines(source.path)
    contents = read_table(source.name, head, blocks, separator, source.decimal, lines)
    if contents is None:
        longer = next(blocks, None) or len(head) > limits.MAX_HEADER_LINES
        within = f" within the limit of {limits.MAX_HEADER_LINES:,} lines" if longer else ""
        raise DataError(
            f"{source.name} has no rows of numbers{within}. Export the samples as a table, one in each row."
        )
    return replace(contents, format=f"separated by {_SEPARATED[separator]}")


def _is_one_column(head: Sequence[str], decimal: str | None) -> bool:
    """Whether the commas are the decimal marks of a single column, and not between two of whole numbers."""
    sample = sample_of(head)[1:]
    if decimal == "." or not all(
        re.fullmatch(r"\s*[+-]?\d+(,\d+)?([eE][+-]?\d+)?\s*", line) for line in sample
    ):
        return False
    worded = [line for line in head[:SAMPLE_LINES] if re.search(r"[^\W\deE]", line)]
    if worded:
        return "," not in worded[-1] and (
            len(worded[-1].split()) == 1 or "(" in worded[-1] or "[" in worded[-1]
        )
    return decimal == "," or any(re.search(r",0\d|-0,", line) for line in sample)
