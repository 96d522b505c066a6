"""The market as people see it. Only `site` needs the `web` extra. None of it is public."""
