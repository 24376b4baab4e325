"""The package's version, and the id that names the model's spaces, dynamics and reward."""

__version__ = "0.6.0"
ENV_ID = "LAES-v0"
