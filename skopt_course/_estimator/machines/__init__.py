"""What the support vector machines share, from their arguments to their fitted attributes.

A fit has four steps, and a search takes the same ones:

1. The estimator states its arguments as plain `FitSettings`.
2. `read_training_rows` validates the data, and states the problems that they make.
3. `fit_path` solves those at each point of a path, and returns an immutable model for each.
4. The estimator stores a model as its fitted attributes. A search only scores it.
"""
