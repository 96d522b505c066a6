"""What several commands need. Every `--help` loads it, so it imports nothing heavy on top."""
