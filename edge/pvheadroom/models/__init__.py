"""Thin typed wrappers over the C core."""
