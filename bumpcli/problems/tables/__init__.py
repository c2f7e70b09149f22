"""Tables of numbers, however they were saved."""
