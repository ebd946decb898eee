"""What is known of the objects: the Gaussian and its submaps, the catalogue, and the record of every detection."""
