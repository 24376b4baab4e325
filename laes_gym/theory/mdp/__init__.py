"""Markov decision processes (MDPs) under the long-run average reward: arrays in, arrays out.

Nothing here knows networks or classes. An `arm` is one MDP with named costs, and `matrices` makes
one from what a user brings. `policies` solves an arm at given prices, and `relaxation` finds the
prices. `lower_value` says what a policy earns once caps are taken away. `whittle` gives indices,
and `joint` the optimum of several arms together.
"""
