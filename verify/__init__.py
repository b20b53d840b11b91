"""Numerical checks of the convergence theorem."""
