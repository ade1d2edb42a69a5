"""Null distributions: schemes say what is shuffled, and reducers what is kept of each map."""
