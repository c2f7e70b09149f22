# The points of a shifted lattice.
{}
