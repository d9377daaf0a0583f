"""From judged loops to work: what the site says of each loop, what to do about it, and what has changed."""
