"""The papers' methods: a file for each paper, and a function for each printed algorithm."""
