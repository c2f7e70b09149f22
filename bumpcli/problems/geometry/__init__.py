"""Shapes, regions, and the places where conditions hold."""
