"""Re-identification with no prior on the pose: where in a map a set of objects lies, if anywhere."""
