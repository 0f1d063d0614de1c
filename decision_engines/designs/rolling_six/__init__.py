"""The rolling six: Skolnik, Barrett, Jayaraman, Patel and Adamson 2008."""
