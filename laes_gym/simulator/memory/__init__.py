"""Summaries of each link's past, for `memory=True` and for the schedulers that remember.

They follow from the observations alone: what is new is read off the counts. So a scheduler that
is only shown observations keeps the same summaries as the simulator does.
"""
