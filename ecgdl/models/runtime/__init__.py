"""Fitting and running Keras networks. Importing a module of this package loads the back end."""
