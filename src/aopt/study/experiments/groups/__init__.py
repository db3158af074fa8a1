"""These are the paper's examples of true groups, in which a candidate has several rows."""
