"""A stock of bridges with rated conditions, after Kosgodagan et al."""
