"""The networks, and the coordinate maps around them."""
