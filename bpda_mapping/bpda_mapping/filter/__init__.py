"""The search over explanations of the sightings."""
