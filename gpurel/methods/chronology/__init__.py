"""The methods that follow a system through time."""
