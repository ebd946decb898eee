"""A joint filter that decides each detection once, and its joint matcher. The baselines and map matching use them."""
