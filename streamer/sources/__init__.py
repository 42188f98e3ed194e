"""Where signal comes from."""
