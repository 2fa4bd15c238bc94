"""Nominal items as a measurement model; moves reach them through `measurement`."""
