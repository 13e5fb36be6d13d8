"""From matches to tables: rows as text, their schema, and columns or lines made of them."""
