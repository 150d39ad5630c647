"""Whole jobs, as a user writes them. The suite `jobs` runs each in a new process.

Each script reads its input from the current folder, and prints one number that says how good its
result is. Its peer is the same text with ``sklearn`` in place of ``skopt_course``.
"""
