"""How kernels are built and called, how state lies in memory, and random draws."""
