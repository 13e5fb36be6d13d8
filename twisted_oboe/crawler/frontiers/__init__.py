"""Private: where a crawl keeps its pages."""
