"""The per-link policy, its learners, and the loading of saved models."""
