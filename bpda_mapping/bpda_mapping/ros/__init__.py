"""The `mapping` node."""
