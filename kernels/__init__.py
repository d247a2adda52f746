"""Pure JAX functions: arrays in, arrays out. They expect 64-bit types to be enabled."""
