"""Each object's box, from its views."""
