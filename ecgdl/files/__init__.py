"""Reading the files that people type and save, and writing files that are whole or absent."""
