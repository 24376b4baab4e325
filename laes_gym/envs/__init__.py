"""The Gymnasium environments: spaces, the single env, the vector env and rendering."""
