"""The look of every figure, and the picture of a policy, which theory and results both draw."""
