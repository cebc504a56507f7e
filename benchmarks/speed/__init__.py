"""Time and memory, for docs/performance.md."""
