"""Learns a kernel: one likelihood over blocks at every scale, and the candidates that it fits."""
