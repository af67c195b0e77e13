"""Compiled arithmetic. Kernels take validated arrays, write into them and return status codes."""

LANES = 8  # Entries in a vector instruction. LLVM splits the vector on a processor whose own are narrower.
