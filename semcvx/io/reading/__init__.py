"""Read tables, lists of edges and prior knowledge as people save them."""
