"""What starts the nodes."""
