"""The meaning of words: a small sentence model, and the classes that a phrase asks for."""
