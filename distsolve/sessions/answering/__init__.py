"""What a solve of single visits hands to `answer`."""
