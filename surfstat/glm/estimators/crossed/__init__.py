"""A mixed model with any number of nested and crossed random intercepts."""
