"""The grid search and the randomized search."""

from typing import Any

from sklearn import model_selection

from ._base_search import SharingSearch
from ._engine import is_count, is_seed


class GridSearchCV(SharingSearch, model_selection.GridSearchCV):
    """`sklearn.model_selection.GridSearchCV`, with the work shared between the candidates.

    That applies to a support vector machine of this package, alone or as the last step of a
    ``Pipeline``. The earlier steps are fitted once for each fold. Candidates that differ only in
    ``C`` or ``epsilon`` share their kernel values, and each starts from its neighbour's
    multipliers. Inside any other estimator, such as ``CalibratedClassifierCV``, our machines still
    share their fits. Every model passes the same check as in its own ``fit``. An estimator that
    holds none of ours is searched by scikit-learn's own loop.

    Parameters
    ----------
    estimator, param_grid, scoring, refit, cv, pre_dispatch, error_score, return_train_score
        As in scikit-learn.
    n_jobs : int, optional
        How many folds and paths are solved at once; by default, one for each thread. Inside
        `joblib.parallel_config` they go to its back end, such as Dask.
    verbose : int, default=0
        1 prints the count of finished fits each second, and why any work is not shared. 2 prints
        each fit, and 3 its scores too.

    Attributes
    ----------
    cv_results_ : dict
        As in scikit-learn. Candidates that share work each get an equal part of its time.
    best_estimator_, best_index_, best_params_, best_score_, classes_, feature_names_in_
        As in scikit-learn.
    multimetric_, n_features_in_, n_splits_, refit_time_, scorer_
        As in scikit-learn.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skopt_course import KernelSVC
    >>> from skopt_course.model_selection import GridSearchCV
    >>> search = GridSearchCV(KernelSVC(), {"C": [0.1, 1, 10], "gamma": [0.01, 0.1]})
    >>> search.fit(*load_iris(return_X_y=True)).best_params_
    {'C': 1, 'gamma': 0.1}
    """

    def _parameter_space(self) -> Any:
        return self.param_grid

    def _sampler(self) -> Any:
        return model_selection.ParameterGrid(self.param_grid)


class RandomizedSearchCV(SharingSearch, model_selection.RandomizedSearchCV):
    """`sklearn.model_selection.RandomizedSearchCV`, with the work shared as in `GridSearchCV`.

    For the same ``random_state`` it tries the same candidates as scikit-learn's class.

    Parameters
    ----------
    estimator, param_distributions, n_iter, scoring, refit, cv, pre_dispatch, random_state
        As in scikit-learn.
    error_score, return_train_score
        As in scikit-learn.
    n_jobs, verbose
        As in `GridSearchCV`, whose fitted attributes it has too.

    Examples
    --------
    >>> from scipy.stats import loguniform
    >>> from sklearn.datasets import load_iris
    >>> from skopt_course.model_selection import RandomizedSearchCV
    >>> from skopt_course.svm import SVC
    >>> space = {"C": loguniform(0.1, 100), "gamma": loguniform(0.01, 1)}
    >>> search = RandomizedSearchCV(SVC(), space, random_state=0)
    >>> bool(search.fit(*load_iris(return_X_y=True)).best_score_ > 0.97)
    True
    """

    def _has_valid_arguments(self) -> bool:
        is_valid = is_count(self.n_iter) and is_seed(self.random_state)
        return is_valid and super()._has_valid_arguments()

    def _parameter_space(self) -> Any:
        return self.param_distributions

    def _sampler(self) -> Any:
        return model_selection.ParameterSampler(
            self.param_distributions, self.n_iter, random_state=self.random_state
        )
