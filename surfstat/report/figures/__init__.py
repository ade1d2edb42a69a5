"""Figures of curves, graphs and surfaces. Importing this package does not load matplotlib."""
