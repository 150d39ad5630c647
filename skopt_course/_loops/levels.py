"""The builds of the loops, one for each instruction set, and the choice among them."""

import os
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

#: The environment variable that forces a level.
VARIABLE = "SKOPT_COURSE_SIMD"
#: The instruction sets, from the fastest down. The baseline is SSE2 on x86-64, and NEON on ARM64.
_LEVELS = "avx512", "avx2", "baseline"
#: Levels that are built only on request, to test the plain vector type and the widest vectors on
#: any machine.
_TEST_LEVELS = "portable", "wide"


def usable_levels() -> list[str]:
    """The levels that have been built and that this machine can run, the fastest first."""
    return [level for level in (*_LEVELS, *_TEST_LEVELS) if _is_built(level) and _can_run(level)]


def chosen_level() -> str:
    """The level that the environment asks for, or else the fastest one."""
    usable = usable_levels()
    if not usable:
        checkout = Path(__file__).parents[2]
        raise ImportError(
            f"The loops of skopt_course in {checkout} have not been compiled for this Python. "
            "If that is a checkout, run `python -m pip install -e .` there. If you have installed "
            "the package already, start Python in another folder."
        )
    level = os.environ.get(VARIABLE, "").strip().lower() or usable[0]
    if level not in usable:
        raise ImportError(f"{VARIABLE} is {level!r}, but this machine can use only {usable}.")
    return level


def _is_built(level: str) -> bool:
    return find_spec(f"{__package__}._{level}") is not None


def _can_run(level: str) -> bool:
    if not level.startswith("avx"):
        return True
    return bool(getattr(import_module(f"{__package__}._processor"), f"runs_{level}")())
