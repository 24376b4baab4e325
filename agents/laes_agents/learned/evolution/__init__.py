"""Evolution strategies, the per-link learner for any model. They need no torch."""
