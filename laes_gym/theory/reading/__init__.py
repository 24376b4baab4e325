"""From an env to each link's MDP: the only part of the solver that knows classes and the simulator.

`outcomes` lists all that one call of a hook can do, by running it on the `stand_ins` for draws and
on the `intervals` for capped numbers. `slots` lists all that a slot can do, `search` finds the
states, and `reader` chooses caps at which every comparison is decided.
"""
