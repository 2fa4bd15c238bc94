"""Permutation algorithms for label switching, on plain arrays."""
