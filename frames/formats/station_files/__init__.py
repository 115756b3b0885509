"""Station catalogs and the files that go with them."""
