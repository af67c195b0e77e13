"""Every name and flag that a released manual shows still works as it did.

Run as a script, this file prints the whole interface. `fixtures/interface.json` holds those of its lines that a
released manual shows, with null for the arguments of a class that users never construct. A line leaves it only with an
upgrade step in the changelog.
"""

import importlib
import inspect
import json
import re
from pathlib import Path

import typer

from rtmsphs.sims import PLANTS
from rtmsphs.tools.benchmarks import MODULES
from rtmsphs.tools.commands import COMMANDS

PACKAGES = "rtmsphs", "rtmsphs.controllers", "rtmsphs.sims", "rtmsphs.export", "rtmsphs.logs"
REQUIRED = "required"


def arguments(function):
    """[name, kind, default] of each. A default that is no plain value counts only as being there."""

    def default(value):
        if value is inspect.Parameter.empty:
            return REQUIRED
        return repr(value) if isinstance(value, str | int | float | tuple | None) else "some"

    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[p.name, p.kind.name, default(p.default)] for p in listed if p.name != "self" and p.name[0] != "_"]


def members(cls):
    """The public methods and attributes of our own, including those that only instances have."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("rtmsphs")]
    names = {name for base in ours for name in (*vars(base), *vars(base).get("__annotations__", ()))}
    for line in (line for base in ours for line in inspect.getsource(base).splitlines()):
        names.update(re.findall(r"self\.(\w+)(?=[^=(]*[^=!<>+*/-]= )", line))
    return sorted(name for name in names if name[0] != "_" or name == "__call__")


def names():
    found = {}
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            thing, path = getattr(module, name), f"{package}.{name}"
            found[path] = arguments(thing)
            for member in members(thing) if inspect.isclass(thing) else ():
                method = getattr(thing, member, None)
                found[f"{path}.{member}"] = arguments(method) if inspect.isroutine(method) else []
    return found


def commands():
    """Each command's arguments in order and its flags, as [name, kind, default] too."""
    found = {}
    for function in COMMANDS:
        app = typer.Typer(add_completion=False)
        app.command()(function)
        found[f"rtmsphs {function.__name__}"] = [
            [flag, kind, REQUIRED if p.required else repr(p.default)]
            for p in typer.main.get_command(app).params
            for kind in ["POSITIONAL_ONLY" if p.param_type_name == "argument" else "KEYWORD_ONLY"]
            for flag in (*p.opts, *p.secondary_opts)
        ]
    return found


def choices():
    lists = {"plant": PLANTS, "benchmark": MODULES}
    return {f"{kind} {name}": [] for kind, listed in lists.items() for name in listed}


def interface():
    return names() | commands() | choices()


def breaks(old, new):
    """The ways in which a call that suited the `old` arguments would fail, or mean something else, with the `new`."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in now:
            yield f"{name} is gone"
        elif kind.startswith("POSITIONAL") and now[name][:2] not in ((place, kind), (place, "POSITIONAL_OR_KEYWORD")):
            yield f"{name} has moved"
        elif default not in (REQUIRED, now[name][2]):
            yield f"{name} defaults to {now[name][2]}, not {default}"
    known = {name for name, _, _ in old}
    for name, kind, default in new:
        if name not in known and default == REQUIRED and not kind.startswith("VAR"):
            yield f"{name} is new and required"


def test_released_names_arguments_and_flags_still_work():
    released, now = json.loads((Path(__file__).parent / "fixtures" / "interface.json").read_text()), interface()
    assert sorted(released.keys() - now.keys()) == []
    called = {name: old for name, old in released.items() if old is not None}
    assert [f"{name}: {fault}" for name, old in called.items() for fault in breaks(old, now[name])] == []


def test_each_kind_of_break_is_noticed():
    old = arguments(lambda a, b=1: None)
    assert not list(breaks(old, arguments(lambda a=0, b=1, c=2: None)))
    for new in (lambda a: 0, lambda a, c=0, b=1: 0, lambda a, *, b=1: 0, lambda a, b=2: 0, lambda a, b=1, *, c: 0):
        assert len(list(breaks(old, arguments(new)))) == 1


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in interface().items()) + "\n}")
