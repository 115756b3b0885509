"""Site calibrations: from GNSS positions to a site grid with levelled heights."""
