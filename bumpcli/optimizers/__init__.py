"""What minimises an objective."""
