"""Linear systems along the tree."""
