"""The folders of the cache: built once, checked, shared between processes, and evicted."""
