"""Several maps, with unknown poses relative to each other, into one. Start at `merge.merge`."""
