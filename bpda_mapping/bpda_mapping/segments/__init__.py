"""Stretches of a run whose place in the map is unknown until their objects are matched. Start at `Locator`."""
