"""Where the two worlds meet: scenarios become QCQPs, and solutions become designs."""
