"""The base model, in which a link's age is its whole state: closed forms and kernels of its own.

They are quicker than the solver, or give a tighter bound.
"""
