"""Which detection is of which object: the live hypotheses, and their revision in hindsight."""
