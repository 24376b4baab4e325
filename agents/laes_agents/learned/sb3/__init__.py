"""All that needs Stable-Baselines3: its algorithms, the per-link DQN, and its saved models."""
