"""What each kind of study returns, with its JSON form and its tables."""
