"""The formats of surveys and of tables of positions."""
