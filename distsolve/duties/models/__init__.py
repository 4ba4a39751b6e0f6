"""The mixed-integer model that proves a small component."""
