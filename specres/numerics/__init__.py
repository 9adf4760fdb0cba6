"""Private. Arrays in, arrays out."""
