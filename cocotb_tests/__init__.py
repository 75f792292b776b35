"""cocotb testbenches, timing measurements and proofs."""
