"""The console, tables and figures."""
