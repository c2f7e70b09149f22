"""A problem, and the reader of its file."""
