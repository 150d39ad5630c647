"""What all estimators share: checks of arguments and data, weights, progress and warnings."""
