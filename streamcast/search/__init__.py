"""The history, its index, DTW and cluster centres: compiled kernels on bare arrays."""
