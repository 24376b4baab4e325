"""Checkpoints of releases up to 0.3 name these classes by this path."""

from laes_agents.learned.sb3.link_net import LinkDQN, LinkQNetwork, LinkQPolicy, PairedBuffer

__all__ = ["LinkDQN", "LinkQNetwork", "LinkQPolicy", "PairedBuffer"]
