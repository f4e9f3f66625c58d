"""The built-in page and its API. Imported only by a monitor that has a [web] table."""
