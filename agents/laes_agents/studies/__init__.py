"""Whole experiments: the paper's, the frontier, the suite and a training study."""
