"""The two objects that a user holds, `Instance` and `Plan`, which read and write themselves."""
