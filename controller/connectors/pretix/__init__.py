"""The ticket shop pretix, through its REST API. docs/pretix.md lists what is assumed of that API."""
