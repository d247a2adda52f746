"""The samplers for generation and transmission together, under the DC or the AC power flow."""
