"""Faster ways to compute a Keras network with JAX on a CPU.

Keras keeps a signal as (batch, length, channels). These kernels keep it **flipped**, as (channels, length, batch).
A convolution is then a product of wide matrices however few its channels are, and every shift in time copies
whole rows.

`rewriting.py` runs a network's operations by the `rules.py`, and is the place to start. `layers.py` has the few layers
that are replaced whole.
"""
