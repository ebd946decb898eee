"""The paper's method as published, and the baselines. Only `methods` imports this, and only when one is asked for."""
