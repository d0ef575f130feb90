"""Converters of what earlier releases stored. They load only when such a thing is opened."""
