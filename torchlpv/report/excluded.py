"""What was set aside, summed up in words."""

from dataclasses import dataclass
from math import ceil, log10

from torchlpv.data.screening.screen import Exclusion
from torchlpv.detection.result import Result
from torchlpv.model.labels import printable

# A summary names this many places. With more, it gives their number and their span.
NAMED_PLACES = 4
_CAUSES = {"spike": "spikes", "sentinel": "sentinel values", "rest": "a long rest"}


@dataclass(frozen=True)
class SetAside:
    """All of one signal's samples that one record does without, for one cause."""

    signal: str
    cause: str
    samples: int
    places: str


def cause(reason: str) -> str:
    return _CAUSES.get(reason, reason)


def set_aside(result: Result) -> list[SetAside]:
    groups: dict[tuple[int, str, str], list[Exclusion]] = {}
    for part in result.excluded:
        groups.setdefault((part.record, part.signal, part.reason), []).append(part)
    several = len(result.records) > 1 or any(part.record for part in result.excluded)
    return [
        SetAside(
            f"{signal} in {record_name(result, number)}" if several else signal,
            cause(reason),
            sum(part.stop - part.start for part in parts),
            _places(result, sorted(parts, key=lambda part: part.start)),
        )
        for (number, signal, reason), parts in groups.items()
    ]


def record_name(result: Result, number: int) -> str:
    """A record's own name if no other has it, and else its number from 1."""
    names = [record.name for record in result.records]
    unique = number < len(names) and names.count(names[number]) == 1
    return printable(names[number]) if unique else f"record {number + 1}"


def _places(result: Result, parts: list[Exclusion]) -> str:
    start = result.records[parts[0].record].start_time if result.records else 0.0
    fs = result.model.fs

    def moment(sample: int) -> str:
        return f"{start + sample / fs:.{max(ceil(log10(fs) - 1e-9), 0)}f}"

    if len(parts) > NAMED_PLACES:
        return f"in {len(parts):,} places from {moment(parts[0].start)} to {moment(parts[-1].stop - 1)} s"
    spans = [" to ".join(dict.fromkeys([moment(part.start), moment(part.stop - 1)])) for part in parts]
    return f"at {', '.join(spans)} s"
