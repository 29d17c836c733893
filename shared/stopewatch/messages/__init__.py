"""What processors say to each other. Each type belongs to one topic, and carries a version."""
