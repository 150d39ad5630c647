"""One module for each suite, found by its name.

A suite has a one-line docstring and a function ``tables(quick)`` that returns its `Table`s. That
function is called in every process, so it only describes the work and loads no data.
"""
