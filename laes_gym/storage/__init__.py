"""Archives, and folders that hold long work."""
