"""A pytest plugin that puts our classes in the place of `sklearn.svm`'s, for its own tests.

    python -m pytest -c /dev/null -p tests.in_place_of_sklearn --pyargs sklearn.svm.tests

The tests that fail are about the differences that docs/migrating.md lists.
"""


def pytest_configure():
    from sklearn import svm as theirs

    from skopt_course import svm

    for name in theirs.__all__:
        setattr(theirs, name, getattr(svm, name))
    theirs._bounds.l1_min_c = svm.l1_min_c
