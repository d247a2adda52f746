"""Writing a case in each format."""
