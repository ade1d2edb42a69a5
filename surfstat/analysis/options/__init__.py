"""Each command's options, declared once. Flags, TOML keys and keyword arguments follow from them.

These modules are imported for `surfstat --help`, so they import nothing heavy.
"""
