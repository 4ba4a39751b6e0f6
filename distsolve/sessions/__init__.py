"""One session for each vehicle, at a station to be chosen: the problem and its methods."""
