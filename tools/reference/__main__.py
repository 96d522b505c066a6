import sys

from tools.reference.descriptions import GenerationError
from tools.reference.pages import stale_pages

try:
    for page, text in stale_pages().items():
        page.write_text(text, "utf-8")
        print(f"Rewrote {page.name}.")
except GenerationError as error:
    sys.exit(str(error))
