"""Models of the responses, and the criterion by which they choose the next design."""
