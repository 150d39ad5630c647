"""Two rules of the package's style that no linter checks."""

import ast
from collections import defaultdict
from pathlib import Path

import pytest

import skopt_course

PACKAGE = Path(skopt_course.__file__).parent


@pytest.fixture(scope="module")
def modules():
    return {
        path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
        for path in sorted(PACKAGE.rglob("*.py"))
    }


def repeated_class_names(modules):
    """Each name that several classes have, but for leading underscores, with their places."""
    places = defaultdict(list)
    for path, module in modules.items():
        for node in ast.walk(module):
            if isinstance(node, ast.ClassDef):
                places[node.name.lstrip("_")].append(f"{path}:{node.lineno}")
    return {name: found for name, found in places.items() if len(found) > 1}


def packed_constants(modules):
    """The lines that assign several names at the top of a module, or in a class there."""
    places = []
    for path, module in modules.items():
        classes = [node for node in module.body if isinstance(node, ast.ClassDef)]
        for statement in (node for scope in (module, *classes) for node in scope.body):
            if not isinstance(statement, ast.Assign):
                continue
            first, *others = statement.targets
            if others or isinstance(first, ast.Tuple | ast.List):
                places.append(f"{path}:{statement.lineno}")
    return places


def test_no_class_name_occurs_twice(modules):
    assert repeated_class_names(modules) == {}


def test_each_constant_has_its_own_line(modules):
    assert packed_constants(modules) == []


def test_both_rules_find_what_breaks_them():
    modules = {
        "a.py": ast.parse("A, B = 1, 2\nC = D = 3\nPAIR = 1, 2\nclass Run:\n    E, F = 4, 5"),
        "b.py": ast.parse("class _Run:\n    def swap(a, b):\n        a, b = b, a"),
    }
    assert repeated_class_names(modules) == {"Run": ["a.py:4", "b.py:1"]}
    assert packed_constants(modules) == ["a.py:1", "a.py:2", "a.py:5"]
