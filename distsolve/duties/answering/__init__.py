"""What a solve of duties hands to `answer`."""
