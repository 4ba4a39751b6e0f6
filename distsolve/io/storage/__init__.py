"""Files and folders: where they are, and how to replace them safely."""
