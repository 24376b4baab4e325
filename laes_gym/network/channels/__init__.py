"""When a link's channel is ON: the paper's C."""
