"""Where the objects are: the joint Gaussian of a hypothesis, and the submaps that bound its size."""
