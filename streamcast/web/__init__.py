"""The HTTP server behind `--http`: the live page, /healthz and /metrics."""
