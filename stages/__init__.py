"""Signal in, events out. Synchronous, with no I/O, clock or asyncio."""
