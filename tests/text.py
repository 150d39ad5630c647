"""Generated text, whose words follow Zipf's law."""

import numpy as np
from sklearn.feature_extraction.text import HashingVectorizer, TfidfVectorizer


def sentences(n, n_classes, seed=0):
    """Sentences and their classes. About a fifth of the words are typical of the class."""
    rng, frequency = np.random.default_rng(seed), 1 / np.arange(1, 3001)
    y = rng.permutation(n) % n_classes
    words = rng.choice(3000, (n, 20), p=frequency / frequency.sum())
    words += (rng.random((n, 20)) < 0.2) * 7 * (y[:, None] + 1)
    lengths = rng.integers(1, 21, n)
    return [" ".join(f"w{w}" for w in row[:k]) for row, k in zip(words, lengths, strict=True)], y


def tfidf(n, n_classes):
    text, y = sentences(n, n_classes)
    return TfidfVectorizer(ngram_range=(1, 2)).fit_transform(text), y


def hashed(n, n_classes, width=2**20):
    text, y = sentences(n, n_classes)
    return HashingVectorizer(n_features=width, ngram_range=(1, 2)).transform(text), y
