"""The method of Blechta and Ernst for any forward model. Nothing here knows of ERT."""
