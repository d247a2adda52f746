"""gpurel's own format: a folder, a workbook or a dictionary of tables."""
