"""Where and how a study's work is done, when it stops, and which random streams it draws from."""
