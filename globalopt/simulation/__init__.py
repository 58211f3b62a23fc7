"""What is optimized: a design in, named responses out."""
