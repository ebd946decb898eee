"""The component container, and a player of recordings."""
