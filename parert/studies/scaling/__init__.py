"""One command on more and more ranks."""
