"""From users' functions to vector code, and the cache of that code on disk."""
