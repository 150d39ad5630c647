"""docs/reference.md lists every public name, with a link to the file that defines it."""

import inspect
import re
from importlib import import_module
from pathlib import Path

from tests.promises.surface import MODULES, is_ours

REFERENCE = Path(__file__).parents[1] / "docs" / "reference.md"


def linked_files():
    """For each object that the reference lists under a module, the file that it links to."""
    files = {}
    for section in REFERENCE.read_text("utf-8").split("\n## ")[1:]:
        module = import_module(section.partition("\n")[0].strip("`"))
        for name, file in re.findall(r"\[`(\w+)`\]\(\.\./(\S+?\.py)\)", section):
            files[getattr(module, name)] = file
    return files


def test_the_reference_links_every_public_name_to_its_source():
    modules = [import_module(f"skopt_course{suffix}") for suffix in MODULES]
    public = [getattr(module, name) for module in modules for name in module.__all__]
    assert linked_files() == {
        thing: inspect.unwrap(thing).__module__.replace(".", "/") + ".py"
        for thing in public
        if is_ours(thing)
    }
