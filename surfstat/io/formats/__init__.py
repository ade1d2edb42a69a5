"""One file for each format. `base` says what a format is, and `registry` lists them."""
