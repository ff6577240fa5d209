"""Small tools that know nothing of ECG: checks, limits, hashes, the machine, progress bars and folders."""
