"""From a public timetable to an instance of duties."""
