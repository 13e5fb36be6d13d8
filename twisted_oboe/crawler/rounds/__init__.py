"""Private: when to crawl, and what follows from a round once its pages are fetched."""
