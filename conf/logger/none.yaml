# The run folder's history.csv is the only log.
{}
