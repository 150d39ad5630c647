"""Load a saved model, and answer a hundred requests of one row each. Prints their accuracy."""

import pickle
from pathlib import Path

import numpy as np

model = pickle.loads(Path("skopt_course.pkl").read_bytes())
requests = np.load("requests.npz")
answers = [model.predict([row])[0] for row in requests["X"]]
print(np.mean(answers == requests["y"]))
