"""From weighted samples to indices with standard errors."""
