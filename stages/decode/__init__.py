"""Decoders: which units fired in a segment, and when."""
