"""The experiments of Xie-Wright and Smee-Roosta. See docs/experiments.md."""
