"""Compiling, and small dense algebra for compiled code."""
