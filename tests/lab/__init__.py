"""Real parts on loopback for tests and benchmarks: an amplifier, brokers, consumers, commands."""
