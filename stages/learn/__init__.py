"""Learning units from the stream."""
