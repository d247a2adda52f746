"""The ways of covering states and time: enumeration, independent states, chronology and dynamic security."""
