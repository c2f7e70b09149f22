"""One file per verb: it reads arguments, and prints."""
