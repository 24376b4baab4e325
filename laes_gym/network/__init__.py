"""The network model: values, channels and interference, each swappable."""
