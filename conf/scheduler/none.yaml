# The optimizer keeps its own rate.
{}
