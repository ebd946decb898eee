"""The methods that we compare with. Nothing on the main path depends on them; see docs/baselines.md."""
