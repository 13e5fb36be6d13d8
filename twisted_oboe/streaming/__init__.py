"""Private: Twisted's side. Sources, the request, flow control and the stream object."""
