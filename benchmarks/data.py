"""The benchmarks' data: real where the data folder exists, otherwise generated in its shapes."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn import datasets
from sklearn.feature_extraction.text import HashingVectorizer, TfidfTransformer, TfidfVectorizer

FOLDER = Path(os.environ.get("SKOPT_COURSE_DATA", Path(__file__).parents[2] / "shared"))
#: Where ``--download`` keeps the tables that the folder lacks.
DOWNLOADS = Path(os.environ.get("SKOPT_COURSE_DOWNLOADS", Path(__file__).parent / "downloads"))

_BUNDLED = {
    "iris": datasets.load_iris,
    "wine": datasets.load_wine,
    "cancer": datasets.load_breast_cancer,
    "digits": datasets.load_digits,
    "diabetes": datasets.load_diabetes,
}
#: Rows, columns and classes (none for a regression) of each file in the data folder.
SHAPES = {
    "spam": (4_601, 57, 2),
    "letter": (20_000, 16, 26),
    "shuttle": (58_000, 9, 7),
    "adult": (32_561, 108, 2),
    "fashion": (20_000, 784, 10),
    "diamonds": (53_940, 23, None),
    "magic": (19_020, 10, 2),
    "banking77_embedded": (13_083, 384, 77),
    "airline": (1_050_000, 8, 2),
}
#: The sentences and classes of the files that hold text.
_TEXTS = {"polarity": (10_662, 2), "banking77": (13_083, 77)}
#: Which labels make the positive class of a data set's two-class task.
_BINARY = {
    "letter": lambda y: y < "N",
    "shuttle": lambda y: y == "Rad.Flow",
    "fashion": lambda y: y % 2 == 1,
    "airline": lambda y: y > 0,
}
_TRAINING_SHARE = 0.8


class Split(NamedTuple):
    """Training rows and held-out rows."""

    X: np.ndarray
    y: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray


def file_of(name: str) -> Path | None:
    """Where a data set is, if it is on disk."""
    places = FOLDER / "data" / f"{name}.npz", DOWNLOADS / f"{name}.npz"
    return next((path for path in places if path.is_file()), None)


def origin() -> str:
    """A sentence on which data are in use."""
    if not (missing := [name for name in (*SHAPES, *_TEXTS) if file_of(name) is None]):
        return "Real data."
    return (
        f"Using generated data of the same shapes in place of {', '.join(missing)}. "
        "--download fetches the tables that OpenML has."
    )


def load(
    name: str, *, binary: bool = False, raw: bool = False, rows: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The first ``rows`` of a data set, shuffled and, unless ``raw``, scaled."""
    if name in _TEXTS:
        return load_text(name, rows=rows)
    is_real = name in _BUNDLED or file_of(name) is not None
    X, y = _read(name) if is_real else _generate(*SHAPES[name])
    if binary:
        y = _BINARY[name](y) if is_real else y % 2 == 1
    order = np.random.default_rng(0).permutation(len(y))[:rows]
    centre, scale = (0.0, 1.0) if raw else _scaling(name if is_real else "", X)
    return (X[order] - centre) / scale, y[order]


def load_text(name: str, *, hashed: bool = False, rows: int | None = None) -> tuple[Any, Any]:
    """The first ``rows`` of some shuffled sentences, as TF-IDF of words and pairs of words."""
    text, y = read_text(name)
    order = np.random.default_rng(0).permutation(len(y))[:rows]
    if hashed:
        counter = HashingVectorizer(ngram_range=(1, 2), alternate_sign=False, norm=None)
        counts = counter.transform(text[order])
        return TfidfTransformer(sublinear_tf=True).fit_transform(counts), y[order]
    vectorizer = TfidfVectorizer(sublinear_tf=True, ngram_range=(1, 2))
    return vectorizer.fit_transform(text[order]), y[order]


def read_text(name: str) -> tuple[np.ndarray, np.ndarray]:
    """The sentences of a data set, and their labels."""
    if path := file_of(name):
        with np.load(path) as file:
            return file["text"], file["y"]
    return _generate_text(*_TEXTS[name])


def split(X: np.ndarray, y: np.ndarray) -> Split:
    """Hold out the last fifth."""
    n = int(_TRAINING_SHARE * len(y))
    return Split(X[:n], y[:n], X[n:], y[n:])


def _read(name: str) -> tuple[np.ndarray, np.ndarray]:
    if name in _BUNDLED:
        return _BUNDLED[name](return_X_y=True)
    with np.load(file_of(name)) as file:
        return file["X"].astype(float), np.log(file["y"]) if name == "diamonds" else file["y"]


def _scaling(name: str, X: np.ndarray) -> tuple[np.ndarray | float, np.ndarray | float]:
    if name == "fashion":
        return 0.0, 255.0
    if name == "banking77_embedded":
        return 0.0, 1.0
    centre, scale = X.mean(axis=0), X.std(axis=0)
    if name == "adult":  # The other columns are one-hot.
        centre[6:], scale[6:] = 0, 1
    return centre, np.where(scale > 0, scale, 1)


def _generate(n_rows: int, n_columns: int, n_classes: int | None) -> tuple[np.ndarray, np.ndarray]:
    if n_classes is None:
        X, y = datasets.make_friedman1(n_rows, n_columns, noise=0.5, random_state=0)
        return X, y / y.std()
    informative = min(n_columns, 16)
    return datasets.make_classification(
        n_rows,
        n_columns,
        n_informative=informative,
        n_redundant=(n_columns - informative) * 3 // 4,
        n_classes=n_classes,
        class_sep=1.5,
        random_state=0,
    )


def _generate_text(n_rows: int, n_classes: int) -> tuple[np.ndarray, np.ndarray]:
    """Sentences of 15 words that follow Zipf's law. A fifth of them is typical of the class."""
    random, frequency = np.random.default_rng(0), 1 / np.arange(1, 5001)
    y = random.integers(n_classes, size=n_rows)
    words = random.choice(5000, (n_rows, 15), p=frequency / frequency.sum())
    words += (random.random(words.shape) < 0.2) * 11 * (y[:, None] + 1)
    return np.array([" ".join(f"w{word}" for word in row) for row in words]), y
