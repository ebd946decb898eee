"""From files to a `Recording`."""
