"""Learned screens, which clear states before a power flow evaluates them (PSERC S-75, part II).

`screening` puts a sampler behind a classifier, `features` gives the classifier its inputs, and `training` fits it.
"""
