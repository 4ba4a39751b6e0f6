"""Planning again from an earlier plan: what is history, what must stay, and what may."""
