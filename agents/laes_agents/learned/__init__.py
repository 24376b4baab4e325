"""The per-link policy, loading of saved models, and training with Stable-Baselines3."""
