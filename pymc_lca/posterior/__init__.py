"""Post-processors and tables."""
