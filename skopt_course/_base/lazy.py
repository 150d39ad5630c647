"""Names of a package that load on first use, so that a program imports only what it needs."""

import sys
from collections.abc import Collection, Mapping
from importlib import import_module
from typing import Any


class LazyNames:
    """What a package's ``__getattr__`` and ``__dir__`` call (PEP 562).

    ``modules`` lists the names in each module, which is written as in a relative import. Type
    checkers and the manual's builder cannot follow this, so the package also imports the names
    under ``if TYPE_CHECKING``.
    """

    def __init__(
        self,
        package: str,
        modules: Mapping[str, Collection[str]],
        subpackages: Collection[str] = (),
    ) -> None:
        self._package = package
        self._namespace = vars(sys.modules[package])
        self._module_of = {name: module for module, names in modules.items() for name in names}
        self._subpackages = subpackages

    def load(self, name: str) -> Any:
        """Import a name, and store it in the package, where its next use finds it."""
        if name in self._subpackages:
            return import_module(f".{name}", self._package)
        if name not in self._module_of:
            raise AttributeError(f"module {self._package!r} has no attribute {name!r}")
        self._namespace[name] = getattr(import_module(self._module_of[name], self._package), name)
        return self._namespace[name]

    def listing(self) -> list[str]:
        """All names of the package, loaded or not."""
        return sorted({*self._namespace, *self._module_of, *self._subpackages})
