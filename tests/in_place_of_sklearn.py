"""A pytest plugin that puts our names in the place of scikit-learn's, for its own tests.

    python -m pytest -c /dev/null -p tests.in_place_of_sklearn --pyargs sklearn.svm.tests

Name `sklearn.model_selection.tests` to test the searches and functions instead.
The tests that fail are about the differences that docs/migrating.md lists.
"""

from importlib import import_module
from unittest import mock


def pytest_configure():
    from sklearn import svm as theirs

    from skopt_course import svm

    for name in theirs.__all__:
        setattr(theirs, name, getattr(svm, name))
    theirs._bounds.l1_min_c = svm.l1_min_c


def pytest_pycollect_makemodule(module_path):
    """Our searches and functions call scikit-learn's, so they stand in only during the import."""
    from sklearn import model_selection as theirs

    from skopt_course import model_selection

    if module_path.match("sklearn/model_selection/tests/test_*.py"):
        ours = {name: getattr(model_selection, name) for name in model_selection.__all__}
        with mock.patch.multiple(theirs, **ours):
            import_module(f"sklearn.model_selection.tests.{module_path.stem}")
