"""Fits the model to the past, and explains the past again."""
