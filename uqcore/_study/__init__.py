"""Reading, checking, running, resuming and saving a study."""
