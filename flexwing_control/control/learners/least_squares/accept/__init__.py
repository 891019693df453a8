"""Whether the data support a gain."""
