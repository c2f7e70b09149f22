"""The tree of patches: small frozen expansions on boxes, joined at their faces by least squares."""
