import numpy as np
import pytest

from skopt_course import NormRegression


@pytest.mark.parametrize(("n", "degree"), [(200, 1), (6000, 2)])
@pytest.mark.parametrize("p", [1, 2, np.inf])
def test_the_model_is_that_of_a_fit_in_memory(p, n, degree, chunked):
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(n, 3)) + np.array([1e4, 0, 0]), rng.integers(3, size=n)
    y = X @ [1, 2, 3] + rng.standard_t(3, n)
    expected = NormRegression(p=p, degree=degree).fit(X, y, weights)
    model = NormRegression(p=p, degree=degree)
    model.fit(chunked(X, True), chunked(y, False, (0.5,)), chunked(weights))
    np.testing.assert_allclose(model.predict(chunked(X)), expected.predict(X), rtol=1e-10)
    assert model.certificate_.optimal
    for bound in ("primal_objective", "dual_objective"):
        wanted = getattr(expected.certificate_, bound)
        assert getattr(model.certificate_, bound) == pytest.approx(wanted, rel=1e-8)
