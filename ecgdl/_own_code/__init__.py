"""The user's own classes: loading them from a file, and following what they use so that it can be hashed."""
