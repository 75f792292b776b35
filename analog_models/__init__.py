"""Models of what lies outside the FPGA: circuits, converter chips and stimuli."""
