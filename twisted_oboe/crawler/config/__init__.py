"""Private: what to crawl, from Python, from flags or from a file."""
