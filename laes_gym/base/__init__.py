"""Errors, checks of arguments, array types, the terminal and the version."""
