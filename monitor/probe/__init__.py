"""Looking at a source before anything is counted."""
