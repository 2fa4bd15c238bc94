"""Conditioning on a count, aligning the labels and removing outliers."""
