"""Decoding tables as people save them: the text, its rows, and the numbers in them."""
