"""Reading and writing recorded flights. Nothing here judges them."""
