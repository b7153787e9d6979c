"""Tables of numbers as text: bytes to characters, lines to cells, cells to an array."""
