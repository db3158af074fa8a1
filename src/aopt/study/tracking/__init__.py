"""What made each result: recording what a job uses, stamping its outputs, and telling whether they are current."""
