"""A name's public interface as JSON values, and the ways in which a later one breaks its callers."""

import ast
import dataclasses
import inspect
import re
import textwrap
from inspect import Parameter

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
BY_NAME = ("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")
# Users reach these through syntax, so they are public in spite of their underscores.
OPERATORS = [f"__{name}__" for name in ("call", "len", "getitem", "iter", "add", "mul", "enter", "exit")]


def describe(value):
    if inspect.ismodule(value):
        return {"all": sorted(getattr(value, "__all__", ()))}
    if inspect.isclass(value):
        return {
            "call": parameters(value),
            "bases": sorted(base.__name__ for base in value.__mro__[1:-1]),
            "abstract": sorted(getattr(value, "__abstractmethods__", ())),
            "members": members(value),
        }
    return {"call": parameters(value)} if inspect.isroutine(value) else {}


def parameters(function):
    """Each parameter as "name KIND" or "name KIND default". None where Python knows no signature."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:
        return None
    fields = dataclasses.fields(function) if dataclasses.is_dataclass(function) else ()
    made = {x.name: x.default_factory() for x in fields if x.default_factory is not dataclasses.MISSING}
    return [f"{x.name} {x.kind.name} {_text(made.get(x.name, x.default))}".strip() for x in found]


def members(cls):
    """The parameters of each method, and None for each field, property or other attribute."""
    names = set()
    for owner in cls.__mro__:
        if owner.__module__.split(".")[0] == cls.__module__.split(".")[0]:
            names |= {*vars(owner), *inspect.get_annotations(owner), *_assigned(owner)}
    public = sorted(name for name in names if not name.startswith("_") or name in OPERATORS)
    found = {name: getattr(cls, name, None) for name in public}
    methods = {name: value for name, value in found.items() if inspect.isroutine(value) and callable(value)}
    return {name: parameters(methods[name]) if name in methods else None for name in public}


def breaks(old, new):
    """What stops a program written for the description `old` from working with `new`."""
    faults = _call_breaks(old.get("call"), new.get("call"))
    faults += [f"is no {base} any more" for base in old.get("bases", ()) if base not in new.get("bases", ())]
    if "abstract" in old:
        faults += [f"subclasses must define {x}" for x in new.get("abstract", ()) if x not in old["abstract"]]
    for name, call in old.get("members", {}).items():
        if name in new.get("members", {}):
            faults += [f"{name}: {fault}" for fault in _call_breaks(call, new["members"][name])]
        else:
            faults.append(f"{name} is gone")
    return faults


def _call_breaks(old, new):
    if old is None:
        return []
    if new is None:
        return ["cannot be called"]
    old, new = ([(*text.split(" ", 2), None)[:3] for text in call] for call in (old, new))
    faults, matched = [], set()
    for position, (name, kind, default) in enumerate(old):
        if kind in VARIADIC:
            match = next((x for x in new if x[1] == kind), None)
        elif kind == "POSITIONAL_ONLY":
            match = new[position] if position < len(new) else None
        else:
            match = next((x for x in new if x[0] == name and x[1] in BY_NAME), None)
        if match is None:
            faults.append(f"{name} is gone")
            continue
        matched.add(match)
        if kind in (*POSITIONAL, "VAR_POSITIONAL") and new.index(match) != position:
            faults.append(f"{name} has moved")
        elif kind in POSITIONAL and match[1] not in POSITIONAL:
            faults.append(f"{name} is no longer positional")
        if default is not None and match[2] != default:
            faults.append(f"the default of {name} was {default} and is {match[2]}")
    added = (x for x in new if x not in matched and x[1] not in VARIADIC)
    return faults + [f"{name} is new and has no default" for name, _, default in added if default is None]


def _text(default):
    if default is Parameter.empty:
        return ""
    return default.__name__ if inspect.isroutine(default) else re.sub(r" at 0x\w+", "", repr(default))


def _assigned(cls):
    """The attributes that the class's methods set on self."""
    nodes = ast.walk(ast.parse(textwrap.dedent(inspect.getsource(cls))))
    targets = (x for x in nodes if isinstance(x, ast.Attribute) and isinstance(x.ctx, ast.Store))
    return {x.attr for x in targets if isinstance(x.value, ast.Name) and x.value.id == "self"}
