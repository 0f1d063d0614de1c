"""What a design implements, and what it can build on."""
