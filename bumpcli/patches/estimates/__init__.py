"""The error estimate, and the checks behind the verdict."""
