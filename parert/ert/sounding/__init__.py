"""Soundings: level layers under one centre."""
