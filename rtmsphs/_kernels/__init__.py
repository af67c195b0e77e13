"""Compiled arithmetic. Kernels take validated arrays, write into them and return status codes."""
