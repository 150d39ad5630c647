"""A support vector machine over the functions of a few training rows, for very many rows."""
