"""Read and check users' files; the bundled examples."""
