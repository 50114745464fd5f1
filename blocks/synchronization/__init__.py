"""From symbols to a sampled signal, and from a recording of it back to synchronized samples."""
