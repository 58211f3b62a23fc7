"""From a request to a job, and from its reply to a stored evaluation."""
