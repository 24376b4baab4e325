"""The solver: a link's Markov decision process (MDP), read off its mechanisms and solved.

`outcomes` lists all that one call of a hook can do, `slots` all that a slot can do, and `reader`
finds the states. `policies` solves an `mdp` at a price, `relaxed` finds prices and caps, `whittle`
the indices, and `joint` the optimum of all links together. `solution` is what users get.
"""
