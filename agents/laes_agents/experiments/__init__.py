"""The field's standard experiments. Each file uses only the public API, and can be copied."""
