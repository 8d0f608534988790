"""One file a method, each behind the small interface in `base`."""
