"""Private: where a crawl puts its records."""
