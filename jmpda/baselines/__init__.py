"""The trackers that the paper compares with."""
