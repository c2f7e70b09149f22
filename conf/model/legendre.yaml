# Polynomials on the same patches as grow=on: the control for the bumps.
name: legendre
