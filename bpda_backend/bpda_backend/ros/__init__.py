"""The `backend` node."""
