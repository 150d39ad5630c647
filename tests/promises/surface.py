"""The public names and their signatures. ``python -m tests.promises.surface`` adds new ones to
surface.txt; a line that is there may change only so that every earlier call still works."""

import inspect
from dataclasses import fields, is_dataclass
from enum import Enum
from importlib import import_module
from pathlib import Path

RECORD = Path(__file__).with_name("surface.txt")
MODULES = [
    "",
    ".cluster",
    ".exceptions",
    ".games",
    ".linear_model",
    ".model_selection",
    ".multiobjective",
    ".optimize",
    ".plot",
    ".regression",
    ".svm",
]


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("skopt_course")


def signature(function):
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name not in ("self", "cls") and not parameter.name.startswith("_")
    ]
    return str(inspect.Signature(bare))


def members(cls):
    """The public methods, properties, fields and constants that the package gives a class."""
    if issubclass(cls, Enum):
        return {member.name: f" = {member.value!r}" for member in cls}
    found = {field.name: "" for field in fields(cls)} if is_dataclass(cls) else {}
    for name in {name for base in cls.__mro__ if is_ours(base) for name in vars(base)}:
        member = inspect.getattr_static(cls, name)
        member = getattr(member, "fn", getattr(member, "__func__", member))
        if not name.endswith("_request"):  # scikit-learn generates those.
            found[name] = signature(member) if inspect.isfunction(member) else ""
    return {name: text for name, text in found.items() if not name.startswith("_")}


def surface():
    for module in (import_module(f"skopt_course{suffix}") for suffix in MODULES):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            if not is_ours(thing):  # `model_selection` passes scikit-learn's other names on.
                continue
            if not inspect.isclass(thing):
                yield path + signature(thing)
                continue
            yield path + (signature(thing.__init__) if is_ours(thing.__init__) else "")
            yield from (f"{path}.{name}{text}" for name, text in sorted(members(thing).items()))


def recorded():
    return RECORD.read_text("utf-8").splitlines()


if __name__ == "__main__":
    RECORD.write_text("\n".join(sorted({*surface(), *recorded()})) + "\n", "utf-8")
