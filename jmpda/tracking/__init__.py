"""Predict, weigh, associate and update, scan by scan."""
