"""Print the versions, the processor, its instruction set in use, and the threads."""

import argparse
import platform
import re
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from . import __version__
from ._base.result import aligned
from ._base.runtime.memory import memory_allowance
from ._base.runtime.threads import thread_limit
from ._loops import LEVEL, VECTOR_BYTES
from ._loops.levels import VARIABLE, usable_levels

#: The packages whose versions the report lists.
_DEPENDENCIES = "numpy scipy scikit-learn qpsolvers osqp piqp threadpoolctl joblib dask"


def describe() -> dict[str, str]:
    """The facts that a report of a fault or of a timing should come with."""
    facts = {"skopt_course": __version__, "python": platform.python_version()}
    for name in _DEPENDENCIES.split():
        try:
            facts[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            facts[name] = "not installed"
    facts |= {"system": platform.platform(), "processor": _processor()}
    facts |= {"threads": str(thread_limit()), "memory": f"{memory_allowance() / 2**30:.1f} GB"}
    choices = ", ".join(usable_levels())
    facts["SIMD level"] = f"{LEVEL} ({VARIABLE} can be {choices})"
    return facts | {"SIMD vector": f"{VECTOR_BYTES} bytes"}


def _processor() -> str:
    with suppress(OSError, IndexError):
        return re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    return platform.processor() or platform.machine()


def main(arguments: list[str] | None = None) -> int:
    """Return the exit status."""
    parser = argparse.ArgumentParser(prog="python -m skopt_course", description=__doc__)
    parser.add_argument("--compile", action="store_true", help="accepted, but no longer needed")
    options = parser.parse_args(arguments)
    print(aligned(describe()))
    if options.compile:
        print("Nothing is left to do: the solvers were compiled when the package was built.")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
