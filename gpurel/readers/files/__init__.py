"""Kinds of file, and the text, numbers and dates in their cells."""
