"""Learned screens, which clear states before a power flow judges them."""
