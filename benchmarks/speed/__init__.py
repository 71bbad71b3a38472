"""Time to deliver, beside the tools that people use. docs/performance.md gives the method."""
