"""An analysis as a page, as JSON and in the terminal."""
