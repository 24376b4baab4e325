"""Links as envs of their own, which bid for the slot. `env.py` is the place to start."""
