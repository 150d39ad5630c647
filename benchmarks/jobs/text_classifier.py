"""Classify sentences by their words and pairs of words. Prints the held-out accuracy."""

import numpy as np
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline

from skopt_course.svm import LinearSVC

data = np.load("sentences.npz")
text, text_test, y, y_test = train_test_split(data["text"], data["y"], random_state=0)
model = make_pipeline(TfidfVectorizer(sublinear_tf=True, ngram_range=(1, 2)), LinearSVC())
print(model.fit(text, y).score(text_test, y_test))
