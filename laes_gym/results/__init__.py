"""Metrics and intervals, and the tables, files and plots made from them."""
