"""Results on their way to the user: files, the terminal and the report."""
