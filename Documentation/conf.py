# SPDX-License-Identifier: MIT
# Sphinx's settings. "make lint" builds the manual into build/html.

project = "stmk"
author = "The stmk authors"
copyright = author
highlight_language = "none"
html_show_copyright = False
