"""The one batched simulator behind the env, the vector env and `evaluate`."""
