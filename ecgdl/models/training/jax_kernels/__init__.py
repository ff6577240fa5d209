"""Faster ways to compute standard Keras layers with JAX on a CPU.

Keras keeps a signal as (batch, length, channels). These kernels keep it **flipped**, as (channels, length, batch).
A convolution is then a product of wide matrices however few its channels are, and every shift in time copies
whole rows.
"""
