# Finite elements, by NGSolve: the default for a CAD part, and a baseline for other shapes.
_target_: bumpcli.fem.plan.FiniteElements
name: fem
