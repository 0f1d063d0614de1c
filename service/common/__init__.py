"""Small parts that any layer of the service may use."""
