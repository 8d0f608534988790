"""Bytes to readings, and readings to evenly spaced samples. No I/O."""
