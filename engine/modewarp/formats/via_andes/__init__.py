"""ANDES's cases and systems as models."""
