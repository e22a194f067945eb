"""The page and the Word file, and what goes into them."""
