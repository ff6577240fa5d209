"""Ways to split segments into training, validation and test. They see labels and patients, never signals."""
