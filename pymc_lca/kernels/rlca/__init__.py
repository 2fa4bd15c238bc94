"""Moves for the regression latent class model (Pan & Huang 2014)."""
