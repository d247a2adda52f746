"""Generation and transmission together, under the DC power flow."""
