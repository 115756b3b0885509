"""Tables of points and observations, as text or workbooks."""
