"""Finite elements, by NGSolve. Only the files of `child/` import it, and only in a process of their own."""
