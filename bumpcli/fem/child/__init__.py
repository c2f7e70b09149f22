"""What runs in the child process, where NGSolve and Netgen are."""
