"""Fast, checked estimators for scikit-learn."""
