"""The landmark layer and loop closure as the paper has them."""
