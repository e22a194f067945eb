"""Files: a codec that is handed its schema, a cache, and atomic writes. It knows no model, and pickles nothing."""
