"""Where and how a study's work is done. Nothing here changes an answer."""
