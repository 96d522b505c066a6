"""The fixtures that pytest finds once Bursa is installed."""
