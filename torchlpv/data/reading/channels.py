"""What every reader returns: a file's channels, and the time steps that the file states."""

from bisect import bisect_right
from dataclasses import dataclass, field

import numpy as np

from torchlpv.data.record import Label

# The characters that are kept of a cell of text. A run's name, even if it is a file's path, is shorter.
MAX_LABEL = 260

# Cells of text, each with the number of its sample.
Texts = tuple[tuple[int, str], ...]


@dataclass(frozen=True)
class Rows:
    """Where a table's samples stand: from sample `samples[i]` on, the file's rows count from `rows[i]`."""

    samples: tuple[int, ...]
    rows: tuple[int, ...]
    empty: tuple[int, ...] = ()  # for each row of empty cells, the sample below it
    whole: bool = False  # the lines between the rows are known to be no samples

    def of(self, sample: int) -> int:
        run = bisect_right(self.samples, sample) - 1
        return self.rows[run] + sample - self.samples[run]


@dataclass(frozen=True, eq=False)
class Channel:
    """One column or array. Missing values are NaN, and timestamps are seconds after `origin`."""

    name: str
    values: np.ndarray = field(repr=False)
    unit: str = ""
    group: tuple[str, ...] = ()  # the sheet, structs or TDMS group around it
    aliases: tuple[str, ...] = ()
    origin: float | None = None  # set for timestamps only
    fault: str = ""  # why the values cannot be used, as the rest of a sentence about the channel
    rows: Rows | None = field(default=None, repr=False)
    unreadable: tuple[int, str] | None = None  # the first sample that is not a number, and its text
    # Its own times or step, where the format ties them to the channel and nothing need be guessed.
    time: "Channel | Step | None" = field(default=None, repr=False)
    remark: str = ""  # what was assumed in reading it, as the rest of a sentence about the channel
    # For times that were counted from a rounded step: the relative error that its number of digits allows.
    tolerance: float = 0.0
    # The cells of text that differ from the cell above, which may name runs. None if there are too many.
    texts: Texts | None = field(default=(), repr=False)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def label(self) -> Label:
        return Label(self.name, self.unit)

    @property
    def path(self) -> str:
        return ".".join(self.group if self.group[-1:] == (self.name,) else (*self.group, self.name))

    def place(self, sample: int) -> str:
        """A sample as messages name it: by its row in an editor, and its index for `start` and `stop`."""
        return f"row {self.rows.of(sample)} (sample {sample})" if self.rows else f"sample {sample}"


@dataclass(frozen=True)
class Step:
    """A time step that the file states, for the channels in `group`."""

    seconds: float
    source: str
    group: tuple[str, ...] = ()
    assumed: bool = False  # it has no unit, and is taken as seconds
    start: float = 0.0
    tolerance: float = 0.0  # the relative error that its number of digits allows


@dataclass(frozen=True)
class Contents:
    """The channels of the file `name`, in the order that positions count, and what it says of their time."""

    name: str
    format: str
    channels: tuple[Channel, ...]
    steps: tuple[Step, ...] = ()
    time_unit: str = ""  # where a setting states it, apart from the time column
    notices: tuple[str, ...] = ()
    tabular: bool = False  # the channels are a table's columns, so a time column serves those beside it


def shared_depth(one: tuple[str, ...], other: tuple[str, ...]) -> int:
    """How many levels two groups have in common."""
    differ = (level for level, (a, b) in enumerate(zip(one, other, strict=False)) if a != b)
    return next(differ, min(len(one), len(other)))
