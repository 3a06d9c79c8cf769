"""The tools that execute, check and publish the book's chapters."""
