"""What every method needs: arrays, the objective, the box, line searches and results."""
