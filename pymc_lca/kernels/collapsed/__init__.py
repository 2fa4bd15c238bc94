"""Moves of the collapsed sampler (White, Wyse & Murphy 2016)."""
