"""Decoding and parsing text, for any format."""
