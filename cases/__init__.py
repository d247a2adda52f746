"""The built-in cases, as case folders."""
