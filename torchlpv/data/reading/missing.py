"""A channel's missing samples: empty cells, text, and the sentinels that instruments write for no reading."""

import numpy as np

from torchlpv.data.reading.channels import Channel
from torchlpv.data.record import MIN_SAMPLES
from torchlpv.data.sentinels import MAX_CODES, sentinels
from torchlpv.errors import DataError


def samples_of(channel: Channel, part: slice, source: str, notices: list[str]) -> np.ndarray:
    """The samples `part`, with NaN for each missing one and a notice of them. Too few are refused."""
    what = f"The channel {channel.name!r} of {source}"
    values = channel.values[part]
    total, empty = len(values), np.isnan(values)
    if channel.remark:
        notices.append(f"{what} {channel.remark}")
    if empty.any():
        text = ""
        if channel.unreadable and part.start <= channel.unreadable[0] < part.stop:
            text = f" At {channel.place(channel.unreadable[0])} it reads {channel.unreadable[1]!r}."
        notices.append(
            f"{what} has no value in {empty.sum():,} of its {total:,} samples, the first being "
            f"{channel.place(part.start + int(np.argmax(empty)))}.{text} "
            "They keep their place in time, as missing samples."
        )
    if (coded := sentinels(values)).any():
        codes = " or ".join(f"{code:.10g}" for code in np.unique(values[coded])[:MAX_CODES])
        notices.append(
            f"{what} reads {codes} in {coded.sum():,} of its {total:,} samples, the first being "
            f"{channel.place(part.start + int(np.argmax(coded)))}. That is far outside the rest of the "
            "signal, and a code for no reading, so they were taken as missing."
        )
        values = np.where(coded, np.nan, values)
    if (left := total - int(empty.sum() + coded.sum())) < MIN_SAMPLES:
        raise DataError(
            f"{what} has a value in only {left} of its {total:,} samples. The rest are missing, or codes "
            "for no reading. Check that this is the right channel and stretch, or record again."
        )
    return values
