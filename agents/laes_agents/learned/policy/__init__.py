"""The per-link policy at play, in each of its stored formats. It needs no torch."""
