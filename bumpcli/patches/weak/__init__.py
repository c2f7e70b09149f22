"""The weak form: a hybrid high-order method on the cut patches."""
