"""Files of case counts, in the layouts that people have."""
