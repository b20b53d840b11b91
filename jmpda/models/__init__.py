"""Sensors and motion. Knows nothing of association."""
