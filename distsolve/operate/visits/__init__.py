"""Planning again where vehicles may drive to a station."""
