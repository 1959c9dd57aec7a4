"""The sample, its partitions, and least squares on gathered columns."""
