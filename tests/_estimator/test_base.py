import pickle

import pytest

from skopt_course import KernelSVC
from skopt_course._estimator import base


def test_pickles_hold_only_public_classes():
    model = KernelSVC(probability=True).fit([[0], [1], [2]], [0, 1, 2])
    own = {type(v).__name__ for v in vars(model).values() if "skopt" in type(v).__module__}
    assert own == {"Certificate"}
    assert vars(pickle.loads(pickle.dumps(model))).keys() == vars(model).keys()


def test_a_pickle_from_the_future_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(base, "FORMAT_VERSION", base.FORMAT_VERSION + 1)
        saved = pickle.dumps(KernelSVC())
    with pytest.raises(ValueError, match="Upgrade"):
        pickle.loads(saved)
