"""Results to bytes. Only this layer knows output layouts."""
