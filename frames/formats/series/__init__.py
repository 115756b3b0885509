"""Position series of single stations, and the list of jumps that a combination writes."""
