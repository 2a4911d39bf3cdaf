"""The web console: pages rendered on the server, over the use cases that the API calls."""
