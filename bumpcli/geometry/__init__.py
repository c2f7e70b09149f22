"""Shapes, regions and places, and quadrature on the boxes that their walls cut."""
