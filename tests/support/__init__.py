"""What tests share: synthetic systems, sample files, and oracles that owe nothing to gpurel's own methods."""
