"""The model classes that the public models share."""
