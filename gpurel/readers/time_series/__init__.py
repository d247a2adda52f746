"""Series of load and profiles, with their times and weather years."""
