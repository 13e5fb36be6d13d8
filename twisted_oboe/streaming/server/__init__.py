"""The server's side: request bodies on their way in, and values on their way out."""
