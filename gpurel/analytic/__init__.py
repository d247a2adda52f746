"""Indices and bounds by convolution, without sampling."""
