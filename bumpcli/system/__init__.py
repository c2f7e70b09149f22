"""The machine: time, memory, threads, forked processes and compiled code."""
