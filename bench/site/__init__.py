"""The scan path, measured. See docs/performance.md."""
