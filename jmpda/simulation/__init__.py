"""Simulated scenes and Monte Carlo sweeps."""
