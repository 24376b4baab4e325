"""The solver: the loop that reads a model, solves it, and raises its caps until the two meet.

`relaxed` does that for the bound and `optimum` for the exact optimum. `solution` is what users get,
and `table_bound` is the bound over a table's horizon.
"""
