"""Simulated scenes, for any sensor."""
