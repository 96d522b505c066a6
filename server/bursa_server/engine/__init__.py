"""Between the edges and the market: matching tasks, the group commit and its batches."""
