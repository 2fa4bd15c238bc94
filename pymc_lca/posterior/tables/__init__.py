"""Counts, profiles, odds ratios, classification and outcomes."""
