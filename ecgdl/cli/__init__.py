"""The command line: a thin layer over the Python interface, a file for each command."""
