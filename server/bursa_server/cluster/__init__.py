"""Several processes on one replicated journal: one leads, and the others stand by."""
