"""Finding a file's channel by the name or the position that the user gives."""

from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches
from numbers import Integral

from torchlpv.data.reading.channels import Channel, Contents
from torchlpv.data.reading.names import key, split_unit, stem
from torchlpv.errors import DataError, SettingError

Choice = str | int
# A message lists this many channels.
LISTED = 30


def choose(contents: Contents, wanted: Choice) -> Channel:
    """The channel that `find` gives, unless its values cannot be used."""
    channel = find(contents, wanted)
    if channel.fault:
        raise DataError(f"The channel {channel.name!r} of {contents.name} {channel.fault}")
    return channel


def find(contents: Contents, wanted: Choice) -> Channel:
    """The channel with that name, whatever its case, spaces and unit, or at that position from 0."""
    if isinstance(wanted, bool) or not isinstance(wanted, str | Integral):
        raise SettingError(f"{wanted!r} is not a channel. Give its name, or its position from 0.")
    found = _by_name(contents.channels, wanted) if isinstance(wanted, str) else []
    found = found or _by_position(contents, wanted)
    if not found:
        raise DataError(_absent(contents, wanted))
    if len(found) > 1:
        options = [f"{c.path!r} at position {contents.channels.index(c)}" for c in found[:LISTED]]
        raise DataError(
            f"{wanted!r} fits several channels of {contents.name}: {', '.join(options)}. "
            "Give the full name, or the position."
        )
    return found[0]


def handle(contents: Contents, channel: Channel) -> str:
    """The shortest text that chooses `channel`."""
    for name in (channel.name, channel.path):
        if _by_name(contents.channels, name) == [channel]:
            return name
    return f"column{contents.channels.index(channel)}"


def _by_name(channels: Sequence[Channel], wanted: str) -> list[Channel]:
    """The channels that fit by the strictest rule that any fits."""
    name, unit = split_unit(wanted)
    listed = wanted[1:-1].strip() if wanted[:1] + wanted[-1:] == "[]" else ""
    rules: list[tuple[str, Callable[[Channel], Iterable[str]]]] = [
        (wanted, lambda c: [c.path]),
        (wanted, lambda c: [c.name]),
        # The command cannot tell a name in brackets from a list of one.
        (listed, lambda c: [c.path, c.name]),
        (_loose(wanted), lambda c: map(_loose, _spellings(c))),
        (key(wanted), lambda c: map(key, _spellings(c))),
        (key(wanted), lambda c: map(key, c.aliases)),
        (key(wanted), lambda c: [key(stem(c.name))]),
        (key(name) if unit else "", lambda c: [key(c.name), key(stem(c.name))]),
    ]
    for text, spell in rules:
        if text and (found := [channel for channel in channels if text in spell(channel)]):
            return found
    return []


def _loose(name: str) -> str:
    return "".join(name.casefold().split())


def _spellings(channel: Channel) -> list[str]:
    """A channel's label, and every ending of its path, which need not repeat the name of its own struct."""
    paths = [(*channel.group, channel.name)]
    if channel.group[-1:] == (channel.name,):
        paths.append(channel.group)
    return [*(".".join(path[level:]) for path in paths for level in range(len(path))), str(channel.label)]


def _by_position(contents: Contents, wanted: Choice) -> list[Channel]:
    text = str(wanted).strip(" []").casefold().removeprefix("column").strip()
    if not text.removeprefix("-").isdecimal() or len(text) > 9:
        return []
    channels, position = contents.channels, int(text)
    placed = [channels[position]] if -len(channels) <= position < len(channels) else []
    named = [] if isinstance(wanted, str) else [channel for channel in channels if channel.name == text]
    if named and placed and placed[0] not in named:
        raise DataError(
            f"{wanted} is the name of one channel of {contents.name} and the position of another. Give "
            f"column{channels.index(named[0])} for the channel of that "
            f"name, or column{position} for the other."
        )
    return placed or named


def _absent(contents: Contents, wanted: Choice) -> str:
    names = [channel.name for channel in contents.channels]
    if len(set(names)) < len(names):
        names = [channel.path for channel in contents.channels]
    keys = {key(name): name for name in names}
    nearest = get_close_matches(key(str(wanted)), keys, n=1, cutoff=0.4)
    more = f" and {len(names) - LISTED:,} more" if len(names) > LISTED else ""
    return (
        f"{contents.name} has no channel {wanted!r}. It has {', '.join(map(repr, names[:LISTED]))}{more}. "
        + (f"The nearest is {keys[nearest[0]]!r}. " if nearest else "")
        + f"Give one of these names, or a position from 0 to {len(names) - 1}."
        + "".join(f" {notice}" for notice in contents.notices)
    )
