"""Games in sheets: a reader for each source of cells, and one for each layout."""
