# Polynomials on the same patches as grow=on: the control for the bumps.
_target_: bumpcli.networks.models.legendre.LegendreArchitecture
name: legendre
grid: null # at least so many functions per axis
