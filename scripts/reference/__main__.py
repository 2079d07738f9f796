"""`make reference`: write the pages of commands and keys in docs/reference from the code."""

from scripts.reference.pages import PAGES

for path, page in PAGES.items():
    path.write_text(page(), encoding="utf-8", newline="\n")
