"""From files to a validated `Case`."""
