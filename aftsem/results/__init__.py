"""The public methods that the results of all models share. They read one `Record`."""
