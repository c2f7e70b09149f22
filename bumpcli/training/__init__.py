"""The one trainer, and the verdict on what it made."""
