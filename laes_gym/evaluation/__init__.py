"""Fair comparison: every agent meets the same channels and values."""
