"""The vector instructions that the kernels are written in."""
