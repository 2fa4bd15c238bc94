"""Convergence, residuals and the log-likelihood."""
