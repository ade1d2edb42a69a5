"""A whole analysis: its options, the study that it loads, and the folder that it writes."""
