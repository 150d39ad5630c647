"""A program loads only the parts that it uses. Each test runs in a new process."""

import subprocess
import sys
from importlib import import_module

import pytest

PACKAGES = "skopt_course", "skopt_course.svm", "skopt_course.regression", "skopt_course.optimize"


def loaded_by(program):
    command = sys.executable, "-c", f"{program}\nimport sys; print(*sys.modules)"
    return set(subprocess.check_output(command, text=True).split())


def test_a_kernel_fit_loads_no_other_solver():
    loaded = loaded_by("from skopt_course.svm import SVC; SVC().fit([[0], [1]], [0, 1])")
    others = {"osqp", "piqp", "skopt_course._solvers.clustering", "skopt_course._solvers.norms"}
    assert "skopt_course._solvers.svm" in loaded
    assert not others & loaded


def test_the_optimization_core_does_not_load_scikit_learn():
    loaded = loaded_by("from skopt_course.optimize import minimize; minimize(lambda x: x @ x, [1])")
    assert "scipy.optimize" in loaded
    assert "sklearn" not in loaded


def test_subpackages_are_attributes_after_the_plain_import():
    names = "svm.SVC", "cluster.KMeans", "regression.EpsilonSVR", "optimize.sqp", "exceptions"
    program = "import skopt_course\n" + "\n".join(f"skopt_course.{name}" for name in names)
    assert "skopt_course.cluster" in loaded_by(program)


@pytest.mark.parametrize("name", PACKAGES)
def test_every_exported_name_is_listed_and_loads(name):
    package = import_module(name)
    assert set(package.__all__) <= set(dir(package))
    assert all(getattr(package, public).__name__ == public for public in package.__all__)
    with pytest.raises(AttributeError, match="has no attribute 'missing'"):
        _ = package.missing
