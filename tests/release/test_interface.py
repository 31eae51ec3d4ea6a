"""Programs and command lines that were written for a release keep working."""

from dataclasses import dataclass, field
from importlib import import_module
from pkgutil import resolve_name

import pytest

from tests.release.interface import breaks, describe
from tests.release.pin import RELEASES, configuration, read

releases = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


@releases
def test_every_public_name_takes_the_calls_that_it_took(release):
    faults = []
    for path, old in read(release / "names.json").items():
        try:
            faults += [f"{path}: {fault}" for fault in breaks(old, describe(resolve_name(path)))]
        except (ImportError, AttributeError) as error:
            faults.append(f"{path}: {error}")
    assert not faults, "\n".join(faults)


@releases
def test_a_star_import_gives_the_names_that_it_gave(release):
    names = read(release / "names.json")
    for package in (path for path in names if names[path].get("all")):
        assert set(names[package]["all"]) <= set(import_module(package).__all__), package


@releases
def test_every_option_and_key_is_there_with_its_default(release):
    now, faults = configuration(), []
    for section, keys in read(release / "configuration.json").items():
        if section not in now:
            faults.append(f"{section} is gone")
            continue
        for key, default in keys.items():
            found = now[section].get(key, "missing")
            if found != default:
                faults.append(f"{section}: {key} was {default!r} and is {found!r}")
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("new", "fault"),
    [
        (lambda a, b=1, *, c=2: 0, None),
        (lambda a=0, b=1, c=2, d=3, *, e=4, **more: 0, None),
        (lambda a, *, c=2: 0, "b is gone"),
        (lambda a, other=1, *, c=2: 0, "b is gone"),
        (lambda a, /, b=1, *, c=2: 0, "a is gone"),
        (lambda a, new=0, b=1, *, c=2: 0, "b has moved"),
        (lambda a, *, b=1, c=2: 0, "b is no longer positional"),
        (lambda a, b=1, *, c=3: 0, "the default of c was 2 and is 3"),
        (lambda a, b, *, c=2: 0, "the default of b was 1 and is None"),
        (lambda a, b=1, *, c=2, d: 0, "d is new and has no default"),
    ],
)
def test_a_signature_may_only_grow(new, fault):
    assert breaks(describe(lambda a, b=1, *, c=2: 0), describe(new))[:1] == ([fault] if fault else [])


@dataclass
class Released:
    size: int
    parts: list = field(default_factory=list)

    def grow(self, by=1):
        self.grown = by


class Grown:
    def __init__(self, size, parts=[], colour=None):  # noqa: B006
        self.parts = parts

    size = grown = property(lambda self: 0)

    def grow(self, by=1, limit=None): ...


@dataclass
class Broken:
    size: int
    parts: list = field(default_factory=tuple)

    def grow(self): ...


def test_a_field_may_become_a_property_but_no_member_may_go():
    assert breaks(describe(Released), describe(Grown)) == []
    assert breaks(describe(Released), describe(Broken)) == [
        "the default of parts was [] and is ()",
        "grow: by is gone",
        "grown is gone",
    ]
