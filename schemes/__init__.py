"""The mathematics of multi-access coded caching. No network, no asyncio."""
