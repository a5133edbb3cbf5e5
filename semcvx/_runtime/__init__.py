"""Jobs: cores, clusters and checkpoints."""
