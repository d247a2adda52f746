"""Reliability indices, and bounds on them, computed by convolution and without sampling."""
