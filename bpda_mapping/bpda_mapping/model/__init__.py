"""The probabilistic model: how the sensor moves, how it errs, and how often objects are seen."""
