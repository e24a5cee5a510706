"""What is found out about the linear constraints before f is called. It all runs on the host."""
