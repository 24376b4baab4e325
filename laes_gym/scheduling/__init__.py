"""The base classes of schedulers: from weights for the links to schedules, `predict` and live use.

The schedulers themselves are in `laes_agents.schedulers`.
"""
