"""Planning again in place: the previous plan and the readings, the state, what remains, the
join."""
