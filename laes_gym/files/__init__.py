"""Readers for the files that people bring: one text decoder and one table reader."""
