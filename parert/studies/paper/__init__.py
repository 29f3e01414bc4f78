"""The experiments of Blechta and Ernst."""
