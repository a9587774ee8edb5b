"""Reading tables; specimens and their readings."""
