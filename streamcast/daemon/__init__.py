"""Ports, brokers, devices and snapshots: all that touches the outside while running."""
