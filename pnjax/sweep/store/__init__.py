"""What is known of a sweep, and the folder that keeps it."""
